//! The command, on files as other tools save them.

#![cfg(feature = "cli")]

mod common;

use common::*;
use flate2::write::GzEncoder;
use std::collections::BTreeMap;
use std::fs;
use std::io::{Cursor, Write};
use std::path::Path;
use std::process::Command;

/// [4 −1; −2 3], whose solution for `B` is (1, 2).
const A: &str = "%%MatrixMarket matrix coordinate real general\n2 2 4\n1 1 4\n1 2 -1\n2 1 -2\n2 2 3\n";
const B: &str = "%%MatrixMarket matrix array real general\n2 1\n2\n4\n";

/// Solves in a directory with these files. Returns the values of x.mtx, if it succeeds, and what it printed.
fn solve(files: &[(&str, &[u8])], line: &str) -> (Option<Vec<f64>>, String) {
    let directory = tempfile::tempdir().unwrap();
    let defaults = [("A", A.as_bytes()), ("b", B.as_bytes())];
    defaults.iter().chain(files).for_each(|(name, content)| fs::write(directory.path().join(name), content).unwrap());
    solve_in(directory.path(), line)
}

/// Each rank may take 3 GiB of address space, so that what is too large is so on any machine.
fn solve_in(directory: &Path, line: &str) -> (Option<Vec<f64>>, String) {
    let _ = fs::remove_file(directory.join("x.mtx"));
    let mut command: Command = mpirun(2, "sh");
    command.args(["-c", "ulimit -v 3145728; exec \"$0\" \"$@\"", env!("CARGO_BIN_EXE_pipeflex")]);
    command.arg("solve").args(line.split(' ')).args((!line.contains("--output")).then_some("--output=x.mtx"));
    let output = command.current_dir(directory).output().unwrap();
    assert!(matches!(output.status.code(), Some(0 | 2)), "{line}: {}", text(&output));
    let value = |line: &str| (1e6 * line.split(' ').next().unwrap().parse::<f64>().unwrap()).round() / 1e6;
    let x = fs::read_to_string(directory.join("x.mtx")).ok().map(|x| x.lines().skip(2).map(value).collect());
    (x, text(&output))
}

#[track_caller]
fn finds(files: &[(&str, &[u8])], line: &str, x: &[f64], says: &str) {
    let (found, said) = solve(files, line);
    assert!(found.as_deref() == Some(x) && said.contains(says), "{found:?}: {said}");
}

#[track_caller]
fn refuses(files: &[(&str, &[u8])], line: &str, says: &str) {
    let (found, said) = solve(files, line);
    assert!(found.is_none() && said.contains(says), "{found:?}: {said}");
}

fn tar_gz(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = tar::Builder::new(GzEncoder::new(Vec::new(), flate2::Compression::default()));
    for (name, content) in members {
        let mut header = tar::Header::new_ustar();
        header.set_size(content.len() as u64);
        archive.append_data(&mut header, name, *content).unwrap();
    }
    archive.into_inner().unwrap().finish().unwrap()
}

fn npy(kind: &str, order: &str, shape: &str, bytes: &[u8]) -> Vec<u8> {
    let header = format!("{{'descr': '{kind}', 'fortran_order': {order}, 'shape': ({shape}), }}\n");
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), bytes].concat()
}

fn npz(format: &str, shape: &str, data: &[f64], indices: &[(&str, &[i32])]) -> Vec<u8> {
    let list = |values: &[i32]| npy("<i4", "False", &format!("{},", values.len()), bytemuck::cast_slice(values));
    let mut arrays = BTreeMap::from([
        ("format", npy("|S3", "False", "", format.as_bytes())),
        ("shape", list(&[2, 2])),
        ("data", npy("<f8", "False", shape, bytemuck::cast_slice(data))),
    ]);
    for &(name, values) in indices {
        let of_coordinates = format!("{}, {}", values.len() / data.len(), data.len());
        let array = if name == "coords" {
            npy("<i4", "False", &of_coordinates, bytemuck::cast_slice(values))
        } else {
            list(values)
        };
        arrays.insert(name, array);
    }
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in arrays {
        zip.start_file(format!("{name}.npy"), zip::write::SimpleFileOptions::default()).unwrap();
        zip.write_all(&content).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

#[test]
fn b_may_be_plain_numbers_a_row_or_several_columns() {
    let row = "%%MatrixMarket matrix array real general\n1 2\n2\n4\n";
    let big_endian = npy(">i2", "False", "2,", &[0, 2, 0, 4]);
    for b in [b"# from savetxt\r\n2.0e+00\r\n4\r\n", &b"2 4"[..], b"2,4\n", row.as_bytes(), &big_endian] {
        finds(&[("b", b)], "A --rhs b", &[1.0, 2.0], "b: b\n");
    }
    let by_columns = npy("<f4", "True", "2, 2", bytemuck::cast_slice(&[2_f32, 4.0, 3.0, 1.0]));
    for b in [&b"2.0,3\n4,1\n"[..], b"2;3;\n4;1;\n", &by_columns] {
        finds(&[("b", b)], "A --rhs b", &[1.0, 2.0, 1.0, 1.0], "the 2 columns of b");
    }
    for (b, cause) in [
        ("2,5\n4,5\n", "decimal"),
        ("b\n2\n4\n", "line 1: \"b\""),
        ("2\n4 1\n", "line 2"),
        (A.replace("2 2 4", "2 2 1").as_str(), "expected a vector"),
    ] {
        refuses(&[("b", b.as_bytes())], "A --rhs b", cause);
    }
}

#[test]
fn every_format_of_save_npz_is_read_and_checked() {
    let (by_rows, columns) = ([4.0, -1.0, -2.0, 3.0], ("indices", &[0, 1, 0, 1][..]));
    for matrix in [
        npz("csr", "4,", &by_rows, &[columns, ("indptr", &[0, 2, 4])]),
        npz("csc", "4,", &[4.0, -2.0, -1.0, 3.0], &[columns, ("indptr", &[0, 2, 4])]),
        npz("coo", "4,", &by_rows, &[("row", &[0, 0, 1, 1]), ("col", columns.1)]),
        npz("coo", "4,", &by_rows, &[("coords", &[0, 0, 1, 1, 0, 1, 0, 1])]),
        npz("dia", "3, 2", &[-2.0, 9.0, 4.0, 3.0, 9.0, -1.0], &[("offsets", &[-1, 0, 1])]),
        npz("bsr", "1, 2, 2", &by_rows, &[("indices", &[0]), ("indptr", &[0, 1])]),
    ] {
        finds(&[("A.npz", &matrix)], "A.npz --rhs b", &[1.0, 2.0], "");
    }
    for (matrix, cause) in [
        (npz("csr", "4,", &by_rows, &[columns, ("indptr", &[0, 5, 4])]), "indptr must rise"),
        (npz("csr", "4,", &by_rows, &[("indices", &[0, 2, 0, 1]), ("indptr", &[0, 2, 4])]), "outside the matrix"),
        (npz("csr", "4000000000000,", &by_rows, &[]), "not enough memory"),
        (npy("<f8", "False", "4611686018427387904, 4", &[]), "implausible"),
    ] {
        refuses(&[("A", &matrix)], "A", cause);
    }
}

#[test]
fn an_archive_brings_its_right_hand_side() {
    let archive = tar_gz(&[("m/m_b.mtx", B.as_bytes()), ("m/m_coord.mtx", B.as_bytes()), ("m/m.mtx", A.as_bytes())]);
    finds(&[("m.tar.gz", &archive)], "m.tar.gz", &[1.0, 2.0], "b: m/m_b.mtx in m.tar.gz");
    finds(&[("m.tar.gz", &archive), ("b", b"3 1")], "m.tar.gz --rhs b", &[1.0, 1.0], "a vector that was not used");
    refuses(&[("m", &archive[..archive.len() - 6])], "m", "m: ");
    let mut huge = tar::Header::new_ustar();
    huge.set_path("m/m.mtx").unwrap();
    huge.set_size(4 << 30);
    huge.set_cksum();
    refuses(&[("m", huge.as_bytes())], "m", "not enough memory");
    let unfit = tar_gz(&[("m/m.mtx", A.as_bytes()), ("m/m_b.mtx", B.replace("2 1\n", "3 1\n0\n").as_bytes())]);
    refuses(&[("m", &unfit)], "m", "give another with --rhs. m: m/m_b.mtx: line 2: the vector has 3 entries");
    refuses(&[("m", &tar_gz(&[("m/m.rb", b"")]))], "m", "Rutherford");
}

#[test]
fn other_formats_are_named_with_a_way_to_convert_them() {
    for (start, remedy) in [
        (&b"MATLAB 5.0 MAT-file"[..], "loadmat"),
        (b"\x89HDF\r\n", "h5py"),
        (b"BZh91AY", "bunzip2"),
        (b"\xfd7zXZ\0", "unxz"),
        (b"0 1 0 1\n0 0 4.0e+00\n", "hypre's IJ"),
        (b"A title    KEY\n 4 1 1 2 0\nRUA   2 2 4 0\n", "hb_read"),
    ] {
        refuses(&[("A", start)], "A", remedy);
    }
}

#[test]
fn half_a_symmetric_matrix_is_not_taken_for_another_system() {
    let whole = A.replace("general", "symmetric").replace("2 1 -2", "2 1 -1");
    finds(&[("A", whole.as_bytes()), ("b", b"2 5")], "A --rhs b", &[1.0, 2.0], "");
    refuses(&[("A", A.replace("general", "symmetric").as_bytes())], "A", "promises one triangle");

    let integers = |values: &[i32]| values.iter().flat_map(|value| value.to_be_bytes()).collect::<Vec<_>>();
    let reals = |values: &[f64]| values.iter().flat_map(|value| value.to_be_bytes()).collect::<Vec<_>>();
    let matrix = [integers(&[1_211_216, 2, 2, 3, 2, 1, 0, 1, 1]), reals(&[4.0, -1.0, 2.0])].concat();
    let dump = [matrix, integers(&[1_211_214, 2]), reals(&[2.0, 3.0])].concat();
    finds(&[("A", &dump)], "A", &[0.375, 0.5], "add --mirror");
    finds(&[("A", &dump)], "A", &[0.375, 0.5], "give --rhs A");
    finds(&[("A", &dump)], "A --rhs A --mirror", &[1.0, 2.0], "b: A\n");
    refuses(&[], "A --mirror", "both triangles");
}

#[test]
fn defaults_that_may_surprise_are_told() {
    let (_, said) = solve(&[], "A --output x.csv");
    assert!(
        said.contains("b: all ones") && said.contains("x.csv gets PETSc's binary format") && said.contains("set-up"),
        "{said}"
    );
    let (_, said) = solve(&[("b", b"0.1 0.7")], "A --rhs b -ksp_rtol 1e-40");
    assert!(said.contains("by rounding alone") || said.contains("residual 0.00e0"), "{said}");
}

#[test]
fn one_column_in_another_notation_is_not_taken_for_two() {
    for (b, cause) in [
        ("\"1,200.5\"\n\"2,300.5\"\n", "\"1,200.5\" has a decimal comma or its thousands marked"),
        ("3,200.5\n7,300.5\n", "thousands marked"),
        ("1.200,5\n2.300,5\n", "thousands marked"),
        ("3 200.5\n7 300.5\n", "thousands marked"),
        ("1 2.5\n2 4.5\n", "may be an index"),
        ("0.0;2.5\n1.0;4.5\n", "may be an index"),
        ("0 1\n0 2.5\n1 4.5\n", "hypre's IJ"),
    ] {
        refuses(&[("b", b.as_bytes())], "A --rhs b", cause);
    }
}

#[test]
fn a_harmless_flaw_in_a_header_is_mended_with_a_warning() {
    for (b, warning) in [
        (B.replace("2 1\n", "2\n"), "read as an array of 2 by 1"),
        (B.replace("array", "coordinate"), "read as an array of 2 by 1"),
        (B.replace("2 1\n", "2 1 2\n"), "read as an array of 2 by 1"),
        (B.replace("general", "symmetric"), "symmetry to a single column"),
        (format!("% by hand\n{B}"), "before the banner"),
        ("% loads\n2\n4\n".to_owned(), ""),
    ] {
        finds(&[("b", b.as_bytes())], "A --rhs b", &[1.0, 2.0], warning);
    }
    finds(&[("A", A.replace("coordinate", "array").as_bytes())], "A --rhs b", &[1.0, 2.0], "read as coordinates");
    refuses(&[("A", A.replace("2 2 4\n", "2 2\n").as_bytes())], "A", "line 2: the size line must hold");
    refuses(&[("b", B.replace("MatrixMarket", "MatrixMarkt").as_bytes())], "A --rhs b", "%%MatrixMarket");
}

#[test]
fn what_petsc_prints_is_read() {
    let directory = tempfile::tempdir().unwrap();
    let line = "--grid 3 -pc_type jacobi";
    let (expected, _) = solve_in(directory.path(), line);
    for form in ["", ":ascii_matlab"] {
        solve_in(directory.path(), &format!("{line} -ksp_view_mat :A{form} -ksp_view_rhs :b{form}"));
        let (x, said) = solve_in(directory.path(), "A --rhs b");
        assert!(x.is_some() && x == expected && said.contains("few digits") == form.is_empty(), "{said}");
    }

    let upper = "Mat Object: 1 MPI process\n  type: seqsbaij\nrow 0: (0, 4.)  (1, -1.) \nrow 1: (1, 3.) \n";
    let vector = "Vec Object: 2 MPI processes\n  type: mpi\nProcess [0]\n2.\nProcess [1]\n5.\n";
    finds(&[("A", [upper, vector].concat().as_bytes())], "A --rhs A", &[1.0, 2.0], "");
    let dense = "Mat Object: 1 MPI process\n  type: seqdense\n4.0e+00 -1.0e+00 \n-2.0e+00 3.0e+00 \n";
    finds(&[("A", dense.as_bytes())], "A --rhs b", &[1.0, 2.0], "");
    refuses(&[("A", vector.as_bytes())], "A", "holds no Mat");
    refuses(
        &[("b", b"%Vec Object: 1 MPI process\n%  type: seq\nVec_0 = [\n2.0\n4.0\n")],
        "A --rhs b",
        "closing bracket",
    );
    let complex = vector.replace("5.", "4. - 2. i");
    if IS_COMPLEX {
        finds(&[("b", complex.as_bytes())], "A --rhs b", &[1.0, 2.0], "");
    } else {
        refuses(&[("b", complex.as_bytes())], "A --rhs b", "the data are complex");
    }
}

#[test]
fn a_sparse_array_may_have_one_dimension() {
    let length = ("shape", &[2][..]);
    for b in [
        npz("coo", "2,", &[4.0, 2.0], &[length, ("coords", &[1, 0])]),
        npz("csr", "2,", &[2.0, 4.0], &[length, ("indices", &[0, 1]), ("indptr", &[0, 2])]),
    ] {
        finds(&[("b", &b)], "A --rhs b", &[1.0, 2.0], "");
    }
}

#[test]
fn an_archive_is_bounded_by_memory_and_not_by_how_well_it_compresses() {
    let padded = A.to_owned() + &(" ".repeat(1 << 19) + "\n").repeat(100);
    finds(&[("m", &tar_gz(&[("m/m.mtx", padded.as_bytes())]))], "m --rhs b", &[1.0, 2.0], "");
    let many_columns = npy("|u1", "False", "2, 3000000", &vec![1; 6_000_000]);
    refuses(&[("b", &many_columns)], "A --rhs b", "not enough memory for 3000000 columns");
}

#[test]
fn a_solution_in_numpys_format_is_one_that_numpy_loads_and_serves_as_a_guess() {
    let directory = tempfile::tempdir().unwrap();
    for (name, content) in [("A", A), ("b", "2.0 3\n4 1\n"), ("three", "5 6 7\n8 9 1\n")] {
        fs::write(directory.path().join(name), content).unwrap();
    }
    for name in ["x.npy", "x.npz"] {
        solve_in(directory.path(), &format!("A --rhs b --output {name}"));
        let (x, said) = solve_in(directory.path(), &format!("A --rhs b --guess {name}"));
        assert!(x == Some(vec![1.0, 2.0, 1.0, 1.0]) && said.matches("after 0 iterations").count() == 2, "{said}");
    }
    let bytes = fs::read(directory.path().join("x.npy")).unwrap();
    let array = npyz::NpyFile::new(&bytes[..]).unwrap();
    assert_eq!((array.shape(), array.order()), (&[2, 2][..], npyz::Order::Fortran));
    assert!((array.into_vec::<pipeflex::Scalar>().unwrap()[1] - pipeflex::real(2.0)).abs() < 1e-7);
    assert!(solve_in(directory.path(), "A --rhs b --guess three").1.contains("the guess has 3 columns, but b has 2"));
}
