//! What the command needs beyond one matrix or vector in a file. It fails as [`Matrix::load`] does.

#![allow(clippy::missing_errors_doc)]

use super::formats::{read, write};
use super::table::{Companion, Layout, Table, Wanted};
use crate::petsc::Triplet;
use crate::{Comm, Error, Matrix, Result, Vector};
use std::path::Path;

/// A square matrix, and what else its file holds.
pub struct MatrixFile<'p> {
    /// Mirrored, if that was asked for.
    pub matrix: Matrix<'p>,
    /// The name of the right-hand side that belongs to it, in an archive.
    pub right_hand_side: Option<String>,
    /// PETSc's binary format holds any objects in a row.
    pub has_other_vector: bool,
    /// It has entries on one side of its diagonal only.
    pub is_triangular: bool,
    /// Each names the file.
    pub warnings: Vec<String>,
}

/// The columns in a file.
pub struct ColumnsFile<'p> {
    /// At least one.
    pub columns: Vec<Vector<'p>>,
    /// Each names the file.
    pub warnings: Vec<String>,
}

/// Those of the `table` that rank 0 has read, with the name of its file.
fn warnings_of(comm: Comm<'_>, table: &Table, path: &Path) -> Result<Vec<String>> {
    let text = comm.text_of_first(&table.warnings.join("\n"))?;
    Ok(text.lines().map(|warning| format!("{}: {warning}", path.display())).collect())
}

/// With `mirrors`, the file must hold one triangle of a symmetric matrix.
pub fn load_matrix<'p>(comm: Comm<'p>, path: &Path, mirrors: bool) -> Result<MatrixFile<'p>> {
    let table = comm.on_first(|| {
        let mut table = read(path, Wanted::SquareMatrix)?;
        match table.triangles() {
            _ if !mirrors => {}
            [true, true] => {
                return Err(Error::file(path, "the matrix has entries in both triangles, so it cannot be mirrored"));
            }
            _ => table.mirror(|value| value).map_err(|cause| Error::file(path, cause))?,
        }
        Ok(table)
    })?;
    let [lower, upper] = table.triangles();
    let name = if let Some(Companion::RightHandSide(name)) = &table.companion {
        name.display().to_string()
    } else {
        String::new()
    };
    let right_hand_side = Some(comm.text_of_first(&name)?).filter(|name| !name.is_empty());
    let facts = [table.companion == Some(Companion::Vector), lower != upper];
    let [has_other_vector, is_triangular] = comm.all_gather(facts.map(u8::from))?[0].map(|fact| fact != 0);
    let warnings = warnings_of(comm, &table, path)?;
    let matrix = Matrix::from_table(comm, table)?;
    Ok(MatrixFile { matrix, right_hand_side, has_other_vector, is_triangular, warnings })
}

/// Each is laid out as `model`.
pub fn load_columns<'p>(model: &Vector<'p>, path: &Path) -> Result<ColumnsFile<'p>> {
    let comm = model.comm();
    let mut table = comm.on_first(|| read(path, Wanted::ColumnsOf(model.len())))?;
    if table.companion == Some(Companion::Vector) {
        table.warnings.push("the file holds a second vector, which was not used".into());
    }
    let warnings = warnings_of(comm, &table, path)?;
    let count = comm.all_gather(table.columns)?[0];
    table.triplets.sort_by_key(|triplet| triplet.column());
    let column = |k: usize| {
        let [start, end] = [k, k + 1].map(|k| table.triplets.partition_point(|triplet| triplet.column() < k));
        let mut vector = model.zeros_like()?;
        vector.receive(&table.triplets[start..end]).map(|()| vector)
    };
    Ok(ColumnsFile { columns: (0..count).map(column).collect::<Result<_>>()?, warnings })
}

/// One is saved as a vector, and several as a dense matrix.
pub fn save_columns(columns: &[Vector<'_>], path: &Path) -> Result<()> {
    let (comm, mut table) = (columns[0].comm(), Table::new(columns[0].len(), columns.len()));
    for (column, vector) in columns.iter().enumerate() {
        let entries = vector.gather_on_first()?.into_iter().flatten().enumerate();
        table.triplets.extend(entries.map(|(row, value)| Triplet::new(row, column, value)));
    }
    comm.on_first(|| write(path, &table, Layout::Dense))
}
