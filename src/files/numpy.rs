//! NumPy's .npy, and the .npz of `scipy.sparse.save_npz` or of one array.

use super::allowance::Allowance;
use super::table::{COMPLEX_IN_REAL, Table, Wanted, invalid};
use crate::petsc::Triplet;
use crate::scalar::{IS_COMPLEX, Scalar, ZERO, from_parts};
use npyz::{DType, Endianness, NpyHeader, Order, TypeChar, TypeStr, WriterBuilder};
use std::fs::File;
use std::io::{self, BufReader, Read, Write};
use zip::{ZipArchive, ZipWriter};

/// NumPy itself refuses a longer one.
const LONGEST_HEADER: u64 = 10_000;
/// That of an array of numbers has two.
const MOST_BRACKETS: usize = 8;

struct Array {
    shape: Vec<usize>,
    is_by_columns: bool,
    kind: TypeStr,
    bytes: Vec<u8>,
}

/// The parser trusts the length of a header, its depth and the product of its sides, so those are checked first.
fn read_header(input: &mut impl Read) -> io::Result<NpyHeader> {
    let mut bytes = Vec::new();
    let mut read_on = |bytes: &mut Vec<u8>, count| input.by_ref().take(count).read_to_end(bytes);
    read_on(&mut bytes, 8)?;
    let width = if bytes.get(6) == Some(&1) { 2 } else { 4 };
    read_on(&mut bytes, width)?;
    let length = bytes.iter().skip(8).rev().fold(0, |high, &low| high << 8 | u64::from(low));
    read_on(&mut bytes, length.min(LONGEST_HEADER))?;

    let text = String::from_utf8_lossy(&bytes);
    let mut numbers = text.split(|letter: char| !letter.is_ascii_digit()).filter(|word| !word.is_empty());
    let product = numbers.try_fold(1_u64, |product, word| product.checked_mul(word.parse::<u64>().ok()?.max(1)));
    if length > LONGEST_HEADER || product.is_none() || text.matches(['(', '[', '{']).count() > MOST_BRACKETS {
        return Err(invalid("the header of the array is implausible"));
    }
    NpyHeader::from_reader(&bytes[..]).map_err(|cause| invalid(format!("this is no NumPy array: {cause}")))
}

impl Array {
    /// `accept` judges the shape before the entries are read.
    fn read(mut input: impl Read, accept: impl FnOnce(&[usize]) -> Result<(), String>) -> io::Result<Self> {
        let header = read_header(&mut input)?;
        let DType::Plain(kind) = header.dtype() else { return Err(invalid("the array holds records, not numbers")) };
        let shape: Vec<_> = header.shape().iter().map(|&side| side as usize).collect();
        accept(&shape).map_err(invalid)?;
        let width =
            kind.num_bytes().ok_or_else(|| invalid("the array holds Python objects: use scipy.sparse.save_npz"))?;
        let length = shape.iter().fold(width, |product, &side| product.saturating_mul(side));
        if crate::memory::available().is_some_and(|free| length > free) {
            return Err(invalid(format!("there is not enough memory for an array of shape {shape:?}")));
        }
        let mut bytes = Vec::new();
        // One byte more brings an archive to its checksum.
        input.take((length as u64).saturating_add(1)).read_to_end(&mut bytes)?;
        if bytes.len() < length {
            return Err(invalid("the file ends within an array"));
        }
        bytes.truncate(length);
        Ok(Self { shape, is_by_columns: header.order() == Order::Fortran, kind, bytes })
    }

    fn len(&self) -> usize {
        self.bytes.len() / self.kind.num_bytes().unwrap_or(1).max(1)
    }

    /// The bits of item `k`, if the array had items of `width` bytes.
    fn bits(&self, k: usize, width: usize) -> io::Result<u64> {
        let bytes = self.bytes.chunks_exact(width).nth(k).ok_or_else(|| invalid("the arrays do not fit each other"))?;
        let join = |high: u64, &low: &u8| high << 8 | u64::from(low);
        Ok(if self.kind.endianness() == Endianness::Big {
            bytes.iter().fold(0, join)
        } else {
            bytes.iter().rev().fold(0, join)
        })
    }

    fn integer(&self, k: usize) -> io::Result<i128> {
        match (self.kind.type_char(), self.kind.size_field() as usize) {
            (TypeChar::Int, width @ 1..=8) => {
                Ok(((self.bits(k, width)? << (64 - 8 * width)) as i64 >> (64 - 8 * width)).into())
            }
            (TypeChar::Uint | TypeChar::Bool, width @ 1..=8) => Ok(self.bits(k, width)?.into()),
            _ => Err(invalid(format!("an array has the type {}, which cannot be read here", self.kind))),
        }
    }

    fn index(&self, k: usize) -> io::Result<usize> {
        self.integer(k)?.try_into().map_err(|_| invalid("an index is negative"))
    }

    fn value(&self, k: usize) -> io::Result<Scalar> {
        let float = |k, width| {
            self.bits(k, width)
                .map(|bits| if width == 4 { f32::from_bits(bits as u32).into() } else { f64::from_bits(bits) })
        };
        match (self.kind.type_char(), self.kind.size_field() as usize) {
            (TypeChar::Float, width @ (4 | 8)) => Ok(from_parts(float(k, width)?, 0.0)),
            (TypeChar::Complex, _) if !IS_COMPLEX => Err(invalid(COMPLEX_IN_REAL)),
            (TypeChar::Complex, width @ (8 | 16)) => {
                Ok(from_parts(float(2 * k, width / 2)?, float(2 * k + 1, width / 2)?))
            }
            _ => Ok(from_parts(self.integer(k)? as f64, 0.0)),
        }
    }

    /// Where the entry with these indices is. An array has as many as it has sides.
    fn place(&self, indices: &[usize]) -> usize {
        let places = indices.iter().zip(&self.shape);
        let join = |sum, (index, side)| sum * side + index;
        if self.is_by_columns { places.rev().fold(0, join) } else { places.fold(0, join) }
    }

    fn at(&self, indices: &[usize]) -> io::Result<Scalar> {
        self.value(self.place(indices))
    }
}

fn add(table: &mut Table, [row, column]: [usize; 2], value: Scalar) -> io::Result<()> {
    if row >= table.rows || column >= table.columns {
        return Err(invalid(format!("the entry at ({row}, {column}), counted from 0, is outside the matrix")));
    }
    if !value.is_finite() {
        return Err(invalid(format!("the entry at ({row}, {column}), counted from 0, is not finite")));
    }
    table.push(Triplet::new(row, column, value), usize::MAX).map_err(invalid)
}

pub fn read_array(input: impl Read, wanted: Wanted) -> io::Result<Table> {
    let sides = |shape: &[usize]| match *shape {
        [rows] => Ok((rows, 1)),
        [rows, columns] => Ok((rows, columns)),
        _ => Err(format!("expected an array of one or two dimensions, but found the shape {shape:?}")),
    };
    let accept = |shape: &[usize]| {
        sides(shape).and_then(|(rows, columns)| wanted.accept(rows, columns, rows.saturating_mul(columns)))
    };
    let array = Array::read(input, accept)?;
    let (rows, columns) = sides(&array.shape).map_err(invalid)?;
    let mut table = Table::new(rows, columns);
    for place in (0..rows).flat_map(|row| (0..columns).map(move |column| [row, column])) {
        let value = array.at(&place)?;
        if value != ZERO || place[0] == place[1] {
            add(&mut table, place, value)?;
        }
    }
    Ok(table)
}

struct Arrays {
    zip: ZipArchive<BufReader<File>>,
    allowance: Allowance,
}

impl Arrays {
    fn open(&mut self, name: &str) -> io::Result<impl Read> {
        let member =
            self.zip.by_name(&format!("{name}.npy")).map_err(|cause| invalid(format!("{name}.npy: {cause}")))?;
        self.allowance.admit(member.size())?;
        Ok(self.allowance.limit(member))
    }

    fn has(&self, name: &str) -> bool {
        self.zip.index_for_name(&format!("{name}.npy")).is_some()
    }

    fn get(&mut self, name: &str) -> io::Result<Array> {
        Array::read(self.open(name)?, |_| Ok(()))
    }
}

pub fn read_archive(file: File, wanted: Wanted) -> io::Result<Table> {
    let allowance = Allowance::of_free_memory();
    let zip = ZipArchive::new(BufReader::new(file))
        .map_err(|cause| invalid(format!("this zip file cannot be read: {cause}")))?;
    let names: Vec<_> = zip.file_names().filter_map(|name| name.strip_suffix(".npy").map(str::to_owned)).collect();
    let mut arrays = Arrays { zip, allowance };
    match &names[..] {
        [] => Err(invalid("this zip file holds no NumPy array: unpack it with unzip")),
        [only] => read_array(arrays.open(only)?, wanted),
        _ if names.iter().any(|name| name == "format") => read_sparse(&mut arrays, wanted),
        _ => Err(invalid("the file holds several arrays: save one with numpy.save, or scipy.sparse.save_npz")),
    }
}

fn read_sparse(arrays: &mut Arrays, wanted: Wanted) -> io::Result<Table> {
    let format: String =
        arrays.get("format")?.bytes.iter().filter(|&&byte| byte != 0).take(9).map(|&byte| char::from(byte)).collect();
    let shape = arrays.get("shape")?;
    let mut table = match shape.len() {
        // SciPy stores an array of one dimension as a row.
        1 => Table::new(1, shape.index(0)?),
        2 => Table::new(shape.index(0)?, shape.index(1)?),
        sides => return Err(invalid(format!("expected a sparse array of one or two dimensions, but it has {sides}"))),
    };
    let data = arrays.get("data")?;
    wanted.accept(table.rows, table.columns, data.len()).map_err(invalid)?;
    match (format.as_str(), &data.shape[..]) {
        ("coo", &[count]) if arrays.has("coords") => {
            let coordinates = arrays.get("coords")?;
            if coordinates.shape != [shape.len(), count] {
                return Err(invalid("the arrays do not fit each other"));
            }
            for k in 0..count {
                let index = |side: usize| coordinates.index(coordinates.place(&[side, k]));
                let place = if shape.len() == 1 { [0, index(0)?] } else { [index(0)?, index(1)?] };
                add(&mut table, place, data.value(k)?)?;
            }
        }
        ("coo", &[count]) => {
            let rows = arrays.get("row")?;
            let columns = arrays.get("col")?;
            for k in 0..count {
                add(&mut table, [rows.index(k)?, columns.index(k)?], data.value(k)?)?;
            }
        }
        ("dia", &[count, length]) => {
            let offsets = arrays.get("offsets")?;
            for (k, column) in (0..data.len().min(count * length)).map(|k| (k / length, k % length)) {
                let row = usize::try_from(column as i128 - offsets.integer(k)?).unwrap_or(usize::MAX);
                if row < table.rows && column < table.columns {
                    add(&mut table, [row, column], data.at(&[k, column])?)?;
                }
            }
        }
        ("csr", &[count]) => read_compressed(arrays, &mut table, &data, [count, 1, 1], Order::C)?,
        ("csc", &[count]) => read_compressed(arrays, &mut table, &data, [count, 1, 1], Order::Fortran)?,
        ("bsr", &[count, height, width]) if height > 0 => {
            read_compressed(arrays, &mut table, &data, [count, height, width], Order::C)?
        }
        (_, shape) => {
            return Err(invalid(format!(
                "a sparse matrix of format {format:?} with data of shape {shape:?} cannot be read"
            )));
        }
    }
    Ok(table)
}

fn read_compressed(
    arrays: &mut Arrays,
    table: &mut Table,
    data: &Array,
    [count, height, width]: [usize; 3],
    order: Order,
) -> io::Result<()> {
    let is_by_columns = order == Order::Fortran;
    let (starts, indices) = (arrays.get("indptr")?, arrays.get("indices")?);
    for line in 0..if is_by_columns { table.columns } else { table.rows / height } {
        let (start, end) = (starts.index(line)?, starts.index(line + 1)?);
        if start > end || end > count {
            return Err(invalid("indptr must rise, and stay within the data"));
        }
        for (k, i, j) in
            (start..end).flat_map(|k| (0..height * width).map(move |place| (k, place / width, place % width)))
        {
            let (along, across) = (line * height + i, indices.index(k)?.saturating_mul(width).saturating_add(j));
            add(table, if is_by_columns { [across, along] } else { [along, across] }, data.at(&[k, i, j])?)?;
        }
    }
    Ok(())
}

/// A single column gets one dimension. The `table` must have all its entries, column by column.
pub fn write_array(output: impl Write, table: &Table) -> io::Result<()> {
    let sides = [table.rows as u64, table.columns as u64];
    let shape = if table.columns == 1 { &sides[..1] } else { &sides };
    let options = npyz::WriteOptions::<Scalar>::new().default_dtype().shape(shape).order(Order::Fortran);
    let mut writer = options.writer(output).begin_nd()?;
    writer.extend(table.triplets.iter().map(|triplet| triplet.value))?;
    writer.finish()
}

/// The same as the array `x` of an archive.
pub fn write_archive(output: impl Write, table: &Table) -> io::Result<()> {
    let mut zip = ZipWriter::new_stream(output);
    zip.start_file("x.npy", zip::write::SimpleFileOptions::default().large_file(true))?;
    write_array(&mut zip, table)?;
    zip.finish()?;
    Ok(())
}
