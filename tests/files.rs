//! Matrix Market and PETSc binary files.

mod common;

use common::*;
use pipeflex::{Comm, ErrorKind, Matrix, Result, Scalar, Vector, real, sys};
use std::io::Write;

/// Only rank 0 reads, so each rank may have a file of its own.
fn load<'p>(comm: Comm<'p>, content: impl AsRef<[u8]>) -> Result<Matrix<'p>> {
    let mut file = tempfile::Builder::new().suffix("-sample.mtx").tempfile().unwrap();
    file.write_all(content.as_ref()).unwrap();
    Matrix::load_square(comm, file.path())
}

#[track_caller]
fn assert_rows(matrix: &Matrix<'_>, rows: &[[Scalar; 2]; 2]) -> Result<()> {
    let (mut unit, mut column) = matrix.vectors()?;
    for k in 0..2 {
        let owned = unit.owned();
        unit.view_mut()?.iter_mut().zip(owned).for_each(|(entry, row)| *entry = real(f64::from(row == k)));
        matrix.multiply(&unit, &mut column)?;
        assert_eq!(*column.view()?, rows.map(|row| row[k])[column.owned()]);
    }
    Ok(())
}

fn gzip(content: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    encoder.write_all(content).unwrap();
    encoder.finish().unwrap()
}

fn binary(integers: &[i64], width: usize, values: &[f64]) -> Vec<u8> {
    let integers = integers.iter().flat_map(|integer| integer.to_be_bytes()[8 - width..].to_vec());
    integers.chain(values.iter().flat_map(|value| value.to_be_bytes())).collect()
}

const GENERAL: &str = "%%MatrixMarket matrix coordinate real general\n";
const MATRIX_CLASS: i64 = 1_211_216;

#[test]
fn matrix_market_as_people_have_it() {
    on_ranks(&[1, 3], |petsc| {
        let plain = format!("{GENERAL}2 2 3\n1 1 1.5\n2 1 -2\n2 2 300\n");
        let lower = [[1.5, 0.0], [-2.0, 300.0]];
        let untidy = "\u{feff}%%MATRIXMARKET Matrix COORDINATE Real General\r\n% note\r\n\r\n 2\t2  4 \r\n1 1 +1.\r\n\r\n\
                      1\t1\t.5\r\n% more\r\n2 1 -0.2D+01\r\n2 2 3d2";
        let utf16 = |bytes: fn(u16) -> [u8; 2]| untidy.replace("note", "né").encode_utf16().flat_map(bytes).collect();
        let floats = |values: &[f32]| values.iter().flat_map(|value| value.to_be_bytes()).collect::<Vec<_>>();
        let single = [binary(&[MATRIX_CLASS, 2, 2, 3, 1, 2, 0, 0, 1], 4, &[]), floats(&[1.5, -2.0, 300.0])].concat();
        // This vector has the size that the values of the matrix lack to be doubles.
        let and_vector = [single.clone(), binary(&[MATRIX_CLASS - 2, 1], 4, &[]), floats(&[1.0])].concat();
        for (content, rows) in [
            (utf16(u16::to_le_bytes), lower),
            (utf16(u16::to_be_bytes), lower),
            (single, lower),
            (and_vector, lower),
            (
                plain.replace("real", "unsigned-integer").replace("-2", "2").replace("1.5", "1").into(),
                [[1.0, 0.0], [2.0, 300.0]],
            ),
            (plain.clone().into_bytes(), lower),
            (gzip(plain.as_bytes()), lower),
            (plain.replace('\n', "\r").into(), lower),
            (untidy.into(), lower),
            ([GENERAL.as_bytes(), b"% caf\xe9\n2 2 1\n1 2 1.0-100\n"].concat(), [[0.0, 1e-100], [0.0, 0.0]]),
            ("%%MatrixMarket matrix array real general\n2 2\n1.5\n-2\n0\n300\n".into(), lower),
            ("%%MatrixMarket matrix array integer symmetric\n2 2\n1\n2\n3\n".into(), [[1.0, 2.0], [2.0, 3.0]]),
            ("%%MatrixMarket matrix array real skew-symmetric\n2 2\n5\n".into(), [[0.0, -5.0], [5.0, 0.0]]),
            ("%%MatrixMarket matrix coordinate pattern symmetric\n2 2 2\n1 1\n2 1\n".into(), [[1.0, 1.0], [1.0, 0.0]]),
            ("%%MatrixMarket matrix coordinate real skew-symmetric\n2 2 1\n2 1 4\n".into(), [[0.0, -4.0], [4.0, 0.0]]),
            (binary(&[MATRIX_CLASS, 2, 2, 3, 1, 2, 0, 0, 1], 4, &[1.5, -2.0, 300.0]), lower),
            (binary(&[MATRIX_CLASS, 2, 2, 3, 1, 2, 0, 0, 1], 8, &[1.5, -2.0, 300.0]), lower),
            (binary(&[MATRIX_CLASS, 2, 2, -1], 4, &[1.5, 0.0, -2.0, 300.0]), lower),
        ] {
            assert_rows(&load(petsc.world(), content)?, &rows.map(|row| row.map(real)))?;
        }
        Ok(())
    });
}

#[test]
fn a_vector_has_a_banner_of_its_own_and_is_gzipped_by_name() {
    on_ranks(&[1], |petsc| {
        let directory = tempfile::tempdir().unwrap();
        let [plain, zipped] = ["b", "b.mtx.gz"].map(|name| directory.path().join(name));
        for rest in ["array real general\n3\n0\n5\n0\n", "coordinate integer general\n3 1\n2 5\n"] {
            std::fs::write(&plain, format!("%%MatrixMarket vector {rest}")).unwrap();
            Vector::load(petsc.world(), &plain)?.save(&zipped)?;
            assert_eq!(*Vector::load(petsc.world(), &zipped)?.view()?, [0.0, 5.0, 0.0].map(real));
        }
        let text = std::io::read_to_string(flate2::read::GzDecoder::new(std::fs::File::open(zipped).unwrap()));
        assert!(text.unwrap().starts_with("%%MatrixMarket matrix array"));
        Ok(())
    });
}

#[test]
fn complex_data_needs_complex_scalars() {
    on_ranks(&[2], |petsc| {
        let market = b"%%MatrixMarket matrix coordinate complex hermitian\n2 2 2\n1 1 3 0\n2 1 1 2\n".to_vec();
        for content in [market, binary(&[MATRIX_CLASS, 2, 2, 3, 2, 1, 0, 1, 0], 4, &[3.0, 0.0, 1.0, -2.0, 1.0, 2.0])] {
            match load(petsc.world(), content) {
                Ok(matrix) if IS_COMPLEX => {
                    assert_rows(&matrix, &[[real(3.0), complex(1.0, -2.0)], [complex(1.0, 2.0), real(0.0)]])?
                }
                other => {
                    assert!(!IS_COMPLEX && other.unwrap_err().to_string().contains("complex, but this PETSc has real"))
                }
            }
        }
        Ok(())
    });
}

#[test]
fn a_bad_file_is_named_with_its_line_and_cause_on_every_rank() {
    on_ranks(&[2], |petsc| {
        let general = |rest: &str| format!("{GENERAL}{rest}").into_bytes();
        let zipped = gzip(&general("1 1 1\n1 1 1\n"));
        for (content, cause) in [
            (Vec::new(), "line 1: the file is empty"),
            (b"1 2 3\n".to_vec(), "line 1: this is neither Matrix Market"),
            (b"%%MatrixMarket matrix sparse real general\n".to_vec(), "line 1: the banner has \"sparse\""),
            (general(""), "ends before its size line"),
            (general("2 3 1\n1 1 1\n"), "line 2: the matrix is not square, but 2 by 3"),
            (general("2 2\n"), "line 2: the size line must hold"),
            (general("-2 2 1\n"), "line 2: \"-2\" is not a possible size"),
            (general("2 2 3\n1 1 1\n\n2 2 1\n"), "line 5: the file ends after 2 of its 3 entries"),
            (general("2 2 1\n1 1 1\n2 2 1\n"), "line 4: there are more entries"),
            (general("2 2 1\n0 1 1\n"), "line 3: the row must be from 1 to 2"),
            (general("2 2 1\n1 3 1\n"), "line 3: the column must be from 1 to 2"),
            (general("2 2 1\n1 1\n"), "line 3: the entry lacks a value"),
            (general("2 2 1\n1 1 1,5\n"), "line 3: \"1,5\" is not a finite number"),
            (general("2 2 1\n1 1 nan\n"), "line 3: \"nan\" is not a finite number"),
            (general("2 2 1\n1 1 1 2\n"), "line 3: unexpected \"2\""),
            (general("2000000000 2000000000 1\n1 1 1\n"), "line 2: a size of 2000000000 by 2000000000 is implausible"),
            (general("2 2 99999999999999\n"), "line 2: 99999999999999 entries are implausibly many"),
            (general("1000000000 1000000000 3000000000\n1 1 1\n"), "ends after 1 of its 3000000000 entries"),
            (zipped[..zipped.len() - 6].to_vec(), "cannot read on"),
            (binary(&[MATRIX_CLASS, 2, 2, 3, 1, 2, 0, 0, 1], 4, &[1.5]), "ends within its values"),
            (binary(&[MATRIX_CLASS, 2, 2, 1, 1, 0, 7], 4, &[1.5]), "column 7 is outside"),
            (binary(&[MATRIX_CLASS, 2, 2, 1, 1, 1, 0], 4, &[1.5]), "row lengths do not add up"),
            (binary(&[MATRIX_CLASS, 1 << 30, 1 << 30, 1 << 30], 4, &[]), "ends within its row lengths"),
            (binary(&[1_211_214, 1], 4, &[1.0]), "holds no matrix"),
        ] {
            let error = load(petsc.world(), content).expect_err(cause);
            let message = error.to_string();
            assert!(
                error.kind() == ErrorKind::File && message.contains("-sample.mtx: ") && message.contains(cause),
                "{message}"
            );
        }
        Ok(())
    });
}

#[test]
fn what_is_saved_loads_exactly() {
    on_ranks(&[1, 3], |petsc| {
        let (world, directory) = (petsc.world(), tempfile::tempdir().unwrap());
        let System { a, b, mut x } = Serial::grid(4, 0.2).spread(world)?;
        a.multiply(&b, &mut x)?;
        for extension in ["mtx", "bin"] {
            let [matrix, vector] = ["a", "b"].map(|name| directory.path().join(name).with_extension(extension));
            a.save(&matrix)?;
            b.save(&vector)?;
            assert_eq!(Matrix::load(world, &matrix)?.residual(&x, &Vector::load(world, &vector)?)?.norm()?, 0.0);
            let error = Vector::zeros(world, 5)?.fill_from_file(&vector).unwrap_err();
            assert!(error.to_string().contains("has 16 entries, but must have 5"), "{error}");
        }
        assert_eq!(b.save(directory.path().join("missing/b.mtx")).unwrap_err().kind(), ErrorKind::File);
        assert!(world.rank() > 0 || directory.path().read_dir().unwrap().count() == 4, "a draft was left behind");
        Ok(())
    });
}

#[test]
fn binary_files_are_petscs_own() {
    on_ranks(&[1], |petsc| {
        let (world, directory) = (petsc.world(), tempfile::tempdir().unwrap());
        let System { a, b, .. } = Serial::grid(4, 0.2).spread(world)?;
        let [theirs, matrix, vector] = ["theirs", "a", "b"].map(|name| directory.path().join(name));
        let (name, mut viewer) = (std::ffi::CString::new(theirs.to_str().unwrap()).unwrap(), std::ptr::null_mut());
        // SAFETY: the objects are alive, and the viewer is destroyed.
        unsafe {
            sys::PetscViewerBinaryOpen(world.as_raw(), name.as_ptr(), sys::FILE_MODE_WRITE, &mut viewer);
            sys::MatView(a.as_raw(), viewer);
            sys::VecView(b.as_raw(), viewer);
            sys::PetscViewerDestroy(&mut viewer);
        }
        Matrix::load(world, &theirs)?.save(&matrix)?;
        Vector::load(world, &theirs)?.save(&vector)?;
        let [theirs, matrix, vector] = [theirs, matrix, vector].map(|path| std::fs::read(path).unwrap());
        assert_eq!(theirs, [matrix, vector].concat());
        Ok(())
    });
}
