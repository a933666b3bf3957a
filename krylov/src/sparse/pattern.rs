//! The pattern of a matrix in slices of eight rows, each stored column by column (SELL; Kreutzer, Hager, Wellein, Fehske
//! and Bishop 2014). A *step* of a slice has one entry of each row, or padding.

use super::{Csr, Index, LANES};
use crate::tuning::packing::STEPS_FOR_ONE_MORE;
use std::array::from_fn;

/// How a slice finds the entries of x for a step.
#[derive(Clone, Copy, PartialEq)]
pub enum Access {
    /// A step is a piece of a diagonal, and reads eight entries in a row.
    Diagonals,
    /// It has eight columns of 16 bits, counted from `base`.
    Near { base: u32 },
    /// It has eight columns of 32 bits.
    Far,
}

#[derive(Clone, Copy)]
pub struct Slice {
    pub access: Access,
    pub steps: u32,
}

/// The columns of a step, with one for each lane.
pub trait StepColumns: Copy {
    fn unpack(self) -> [u32; LANES];
}

/// Eight columns of 16 bits, four in each word. A product is bound by the number of its loads, and these take only two.
#[derive(Clone, Copy)]
pub struct NearColumns([u64; 2]);

impl NearColumns {
    fn new(columns: [u16; LANES]) -> Self {
        let mut words = [0; 2];
        for (lane, column) in columns.into_iter().enumerate() {
            words[lane / 4] |= u64::from(column) << (16 * (lane % 4));
        }
        Self(words)
    }
}

impl StepColumns for NearColumns {
    #[inline(always)]
    fn unpack(self) -> [u32; LANES] {
        let Self(words) = self;
        from_fn(|lane| u32::from((words[lane / 4] >> (16 * (lane % 4))) as u16))
    }
}

impl StepColumns for [u32; LANES] {
    #[inline(always)]
    fn unpack(self) -> [u32; LANES] {
        self
    }
}

/// Each list has the steps of the slices of one kind, in order. Every column that they lead to is below `width`.
#[derive(Default)]
pub struct Pattern {
    rows: usize,
    width: usize,
    slices: Vec<Slice>,
    /// The column of the first lane.
    diagonals: Vec<u32>,
    near: Vec<NearColumns>,
    far: Vec<[u32; LANES]>,
}

/// The columns of the steps of a slice.
#[derive(Clone, Copy)]
pub enum Columns<'a> {
    Diagonals(&'a [u32]),
    Near(usize, &'a [NearColumns]),
    Far(&'a [[u32; LANES]]),
}

impl Columns<'_> {
    #[inline(always)]
    pub fn steps(self) -> usize {
        match self {
            Self::Diagonals(steps) => steps.len(),
            Self::Near(_, steps) => steps.len(),
            Self::Far(steps) => steps.len(),
        }
    }

    pub fn at(self, step: usize, lane: usize) -> usize {
        match self {
            Self::Diagonals(steps) => steps[step] as usize + lane,
            Self::Near(base, steps) => base + steps[step].unpack()[lane] as usize,
            Self::Far(steps) => steps[step][lane] as usize,
        }
    }
}

impl Pattern {
    /// Nothing if there is no memory, or if a column is outside the matrix or needs over 32 bits.
    pub fn of<T, I: Index>(matrix: Csr<'_, T, I>) -> Option<Self> {
        let width = i64::from(u32::try_from(matrix.width).ok()?);
        let mut pattern = Self { rows: matrix.rows(), width: matrix.width, ..Self::default() };
        pattern.slices.try_reserve_exact(matrix.rows().div_ceil(LANES)).ok()?;
        let mut diagonals = Vec::new();
        for first in (0..matrix.rows()).step_by(LANES) {
            let rows: [&[I]; LANES] = from_fn(|lane| &matrix.columns[matrix.row(first + lane)]);
            let longest = rows.iter().map(|row| row.len()).max().unwrap_or(0);
            let has_few = find_diagonals(rows, longest + longest / STEPS_FOR_ONE_MORE, &mut diagonals).is_some();
            let are_inside = diagonals.iter().all(|&column| column >= 0 && column + LANES as i64 <= width);
            let slice = if has_few && are_inside {
                append(&mut pattern.diagonals, diagonals.iter().map(|&column| column as u32))?;
                Slice { access: Access::Diagonals, steps: diagonals.len().try_into().ok()? }
            } else {
                Slice { access: pattern.append_columns(rows, longest)?, steps: longest.try_into().ok()? }
            };
            pattern.slices.push(slice);
        }
        pattern.diagonals.shrink_to_fit();
        pattern.near.shrink_to_fit();
        pattern.far.shrink_to_fit();
        Some(pattern)
    }

    /// The padding of each lane gets a column of its own. In a transposed product, sums into one column wait for each other.
    fn append_columns<I: Index>(&mut self, rows: [&[I]; LANES], steps: usize) -> Option<Access> {
        let mut lowest = i64::MAX;
        let mut highest = 0;
        for &column in rows.into_iter().flatten() {
            lowest = lowest.min(column.into());
            highest = highest.max(column.into());
        }
        if lowest < 0 || highest >= self.width as i64 {
            return None;
        }
        let of_padding = |lane: usize| highest.min(lowest + lane as i64);
        let column = |step: usize, lane: usize| rows[lane].get(step).map_or(of_padding(lane), |&column| column.into());
        if highest - lowest <= i64::from(u16::MAX) {
            let near = |step: usize| NearColumns::new(from_fn(|lane| (column(step, lane) - lowest) as u16));
            append(&mut self.near, (0..steps).map(near))?;
            Some(Access::Near { base: lowest as u32 })
        } else {
            append(&mut self.far, (0..steps).map(|step| from_fn(|lane| column(step, lane) as u32)))?;
            Some(Access::Far)
        }
    }

    /// The rows and the columns.
    pub fn shape(&self) -> [usize; 2] {
        [self.rows, self.width]
    }

    pub fn steps(&self) -> usize {
        self.diagonals.len() + self.near.len() + self.far.len()
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.slices[..])
            + size_of_val(&self.diagonals[..])
            + size_of_val(&self.near[..])
            + size_of_val(&self.far[..])
    }

    #[inline(always)]
    pub fn slices(&self) -> Slices<'_> {
        Slices { slices: self.slices.iter(), diagonals: &self.diagonals, near: &self.near, far: &self.far }
    }
}

/// The columns of one slice after another.
pub struct Slices<'a> {
    slices: std::slice::Iter<'a, Slice>,
    diagonals: &'a [u32],
    near: &'a [NearColumns],
    far: &'a [[u32; LANES]],
}

impl<'a> Iterator for Slices<'a> {
    type Item = Columns<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Columns<'a>> {
        let slice = self.slices.next()?;
        let steps = ..slice.steps as usize;
        Some(match slice.access {
            Access::Diagonals => Columns::Diagonals(self.diagonals.split_off(steps)?),
            Access::Near { base } => Columns::Near(base as usize, self.near.split_off(steps)?),
            Access::Far => Columns::Far(self.far.split_off(steps)?),
        })
    }
}

fn append<E>(list: &mut Vec<E>, more: impl ExactSizeIterator<Item = E>) -> Option<()> {
    list.try_reserve(more.len()).ok()?;
    list.extend(more);
    Some(())
}

/// Lists the diagonals that the rows meet, in rising order, each by its column in the first row. It gives up if there are
/// over `most`, or if the columns of a row do not rise.
fn find_diagonals<I: Index>(rows: [&[I]; LANES], most: usize, diagonals: &mut Vec<i64>) -> Option<()> {
    diagonals.clear();
    diagonals.try_reserve(most).ok()?;
    for (lane, row) in (0..).zip(rows) {
        let mut place = 0;
        for &column in row {
            let diagonal = column.into() - lane;
            while diagonals.get(place).is_some_and(|&known| known < diagonal) {
                place += 1;
            }
            if diagonals.get(place) != Some(&diagonal) {
                if diagonals.len() == most || place > 0 && diagonals[place - 1] >= diagonal {
                    return None;
                }
                diagonals.insert(place, diagonal);
            }
            place += 1;
        }
    }
    Some(())
}
