//! The banner and the size line. A flaw in them is mended, with a warning, if the entries leave no doubt what was meant.

use crate::files::lines::{Lines, Parsed, quoted};
use crate::files::table::COMPLEX_IN_REAL;
use crate::scalar::{ComplexFloat, IS_COMPLEX, Scalar};
use std::io::BufRead;

/// No one rank holds more entries than this.
const MOST_ENTRIES: usize = 1 << 36;

#[derive(Clone, Copy, PartialEq)]
pub enum Field {
    Pattern,
    Real,
    Complex,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Symmetry {
    General,
    Symmetric,
    Skew,
    Hermitian,
}

pub struct Header {
    pub is_vector: bool,
    pub has_coordinates: bool,
    pub field: Field,
    pub symmetry: Symmetry,
    pub rows: usize,
    pub columns: usize,
    /// The entries that follow.
    pub count: usize,
    pub warnings: Vec<String>,
}

impl Symmetry {
    pub fn mirror(self, value: Scalar) -> Scalar {
        match self {
            Self::General | Self::Symmetric => value,
            Self::Skew => -value,
            Self::Hermitian => value.conj(),
        }
    }
}

impl Header {
    pub fn read(lines: &mut Lines<impl BufRead>) -> Parsed<Self> {
        let mut header = Self::read_banner(lines)?;
        let line = lines.next()?.ok_or("the file ends before its size line")?;
        let size = |word: &str| word.parse::<usize>().map_err(|_| format!("{} is not a possible size", quoted(word)));
        let words = line.split_whitespace().take_while(|word| !word.starts_with('%'));
        let mut sizes = words.map(size).collect::<Parsed<Vec<_>>>()?;
        if !header.is_vector && sizes.len() != 2 + usize::from(header.has_coordinates) {
            header.mend_sizes(&mut sizes, lines.words_of_next()?);
        }
        header.set_sizes(&sizes)?;
        Ok(header)
    }

    fn read_banner(lines: &mut Lines<impl BufRead>) -> Parsed<Self> {
        let mut comments = 0;
        loop {
            let Some(line) = lines.next_with_comments()? else {
                return Err(if comments == 0 { "the file is empty" } else { NO_BANNER }.into());
            };
            let line = line.trim_start().to_lowercase().replace("matrix market", "matrixmarket");
            let mut words = line.trim_start_matches('%').split_whitespace();
            if words.next() == Some("matrixmarket") {
                let mut header = Self::of_banner(words)?;
                if comments > 0 {
                    header.warnings.push("comments stand before the banner".into());
                }
                return Ok(header);
            }
            if !line.starts_with('%') {
                return Err(NO_BANNER.into());
            }
            comments += 1;
        }
    }

    fn of_banner<'a>(mut words: impl Iterator<Item = &'a str>) -> Parsed<Self> {
        let unknown = |what, word: Option<&str>| {
            Err(format!("the banner has {} for its {what}", word.map_or("nothing".into(), quoted)))
        };
        let is_vector = match words.next() {
            Some("matrix") => false,
            Some("vector") => true,
            other => return unknown("object, which must be matrix or vector", other),
        };
        let has_coordinates = match words.next() {
            Some("coordinate") => true,
            Some("array") => false,
            other => return unknown("format, which must be coordinate or array", other),
        };
        let field = match words.next() {
            Some("real" | "double" | "float" | "integer" | "unsigned-integer") => Field::Real,
            Some("complex") if IS_COMPLEX => Field::Complex,
            Some("complex") => return Err(COMPLEX_IN_REAL.into()),
            Some("pattern") if has_coordinates => Field::Pattern,
            other => {
                return unknown("field, which must be real, integer, complex or, with coordinates, pattern", other);
            }
        };
        let symmetry = match words.next() {
            Some("general") | None => Symmetry::General,
            Some("symmetric") => Symmetry::Symmetric,
            Some("skew-symmetric" | "skew") => Symmetry::Skew,
            Some("hermitian") => Symmetry::Hermitian,
            other => return unknown("symmetry, which must be general, symmetric, skew-symmetric or hermitian", other),
        };
        Ok(Self { is_vector, has_coordinates, field, symmetry, rows: 0, columns: 0, count: 0, warnings: Vec::new() })
    }

    /// The `sizes` do not fit the banner, so the `words` of the first entry decide between an array and coordinates.
    fn mend_sizes(&mut self, sizes: &mut Vec<usize>, words: usize) {
        let of_value = match self.field {
            Field::Pattern => return,
            Field::Real => 1,
            Field::Complex => 2,
        };
        let mended = match sizes[..] {
            [rows] if words == of_value => vec![rows, 1],
            [rows, columns] if words == of_value => vec![rows, columns],
            [rows, columns, count] if words == of_value && rows.checked_mul(columns) == Some(count) => {
                vec![rows, columns]
            }
            [rows, columns, count] if words == 2 + of_value => vec![rows, columns, count],
            _ => return,
        };
        self.has_coordinates = mended.len() == 3;
        let format = if self.has_coordinates { "coordinates in a matrix" } else { "an array" };
        let (rows, columns) = (mended[0], mended[1]);
        self.warnings.push(format!("the size line does not fit the banner; read as {format} of {rows} by {columns}"));
        *sizes = mended;
    }

    fn set_sizes(&mut self, sizes: &[usize]) -> Parsed<()> {
        let (rows, columns, count) = match (self.is_vector, self.has_coordinates, sizes) {
            (true, true, &[rows, count]) => (rows, 1, Some(count)),
            (true, true, _) => return Err("the size line of a vector must hold its length and entries".into()),
            (true, false, &[rows] | &[rows, 1]) => (rows, 1, None),
            (true, false, _) => return Err("the size line of a vector must hold its length alone".into()),
            (false, true, &[rows, columns, count]) => (rows, columns, Some(count)),
            (false, true, _) => return Err("the size line must hold rows, columns and entries".into()),
            (false, false, &[rows, columns]) => (rows, columns, None),
            (false, false, _) => return Err("the size line must hold rows, columns and no more".into()),
        };
        if self.symmetry != Symmetry::General && rows != columns {
            if columns != 1 {
                return Err(format!("the matrix has a symmetry but is not square: it is {rows} by {columns}"));
            }
            self.symmetry = Symmetry::General;
            self.warnings.push("the banner gives a symmetry to a single column, which is ignored".into());
        }
        self.rows = rows;
        self.columns = columns;
        self.count = count.unwrap_or(match self.symmetry {
            Symmetry::General => rows.saturating_mul(columns),
            Symmetry::Skew => rows.saturating_mul(rows.saturating_sub(1)) / 2,
            Symmetry::Symmetric | Symmetry::Hermitian => rows.saturating_mul(rows.saturating_add(1)) / 2,
        });
        if self.count > MOST_ENTRIES {
            return Err(format!("{} entries are implausibly many", self.count));
        }
        Ok(())
    }
}

const NO_BANNER: &str =
    "this is neither Matrix Market, which begins with %%MatrixMarket, nor what PETSc saves or prints, .npz or .tar.gz";
