//! The command, on files as other tools save them.

#![cfg(feature = "cli")]

mod common;

use common::*;
use flate2::write::GzEncoder;
use std::fs;
use std::io::{Cursor, Write};
use std::process::Command;

/// [4 −1; −2 3], whose solution for `B` is (1, 2).
const A: &str = "%%MatrixMarket matrix coordinate real general\n2 2 4\n1 1 4\n1 2 -1\n2 1 -2\n2 2 3\n";
const B: &str = "%%MatrixMarket matrix array real general\n2 1\n2\n4\n";

/// Solves in a directory with these files. Returns the values of x.mtx, if it succeeds, and what it printed.
fn solve(files: &[(&str, &[u8])], line: &str) -> (Option<Vec<f64>>, String) {
    let directory = tempfile::tempdir().unwrap();
    let defaults = [("A", A.as_bytes()), ("b", B.as_bytes())];
    defaults.iter().chain(files).for_each(|(name, content)| fs::write(directory.path().join(name), content).unwrap());
    let mut command: Command = mpirun(2, env!("CARGO_BIN_EXE_pipeflex"));
    command.arg("solve").args(line.split(' ')).args((!line.contains("--output")).then_some("--output=x.mtx"));
    let output = command.current_dir(&directory).output().unwrap();
    assert!(matches!(output.status.code(), Some(0 | 2)), "{line}: {}", text(&output));
    let value = |line: &str| (1e6 * line.split(' ').next().unwrap().parse::<f64>().unwrap()).round() / 1e6;
    let x = fs::read_to_string(directory.path().join("x.mtx")).ok().map(|x| x.lines().skip(2).map(value).collect());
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
    let own = [("format", npy("|S3", "False", "", format.as_bytes())), ("shape", list(&[2, 2]))];
    let data = ("data", npy("<f8", "False", shape, bytemuck::cast_slice(data)));
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in
        own.into_iter().chain([data]).chain(indices.iter().map(|&(name, values)| (name, list(values))))
    {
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
        npz("dia", "3, 2", &[-2.0, 9.0, 4.0, 3.0, 9.0, -1.0], &[("offsets", &[-1, 0, 1])]),
        npz("bsr", "1, 2, 2", &by_rows, &[("indices", &[0]), ("indptr", &[0, 1])]),
    ] {
        finds(&[("A.npz", &matrix)], "A.npz --rhs b", &[1.0, 2.0], "");
    }
    for (matrix, cause) in [
        (npz("csr", "4,", &by_rows, &[columns, ("indptr", &[0, 5, 4])]), "indptr must rise"),
        (npz("csr", "4,", &by_rows, &[("indices", &[0, 2, 0, 1]), ("indptr", &[0, 2, 4])]), "outside the matrix"),
        (npz("csr", "4000000000000,", &by_rows, &[]), "not enough memory"),
        (npz("csr", "8000000,", &vec![0.0; 8_000_000], &[]), "expands"),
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
    refuses(&[("m", &tar_gz(&[("m/m.mtx", &vec![b'\n'; 60 << 20])]))], "m", "expands");
    refuses(&[("m", &tar_gz(&[("m/m.rb", b"")]))], "m", "Rutherford");
}

#[test]
fn other_formats_are_named_with_a_way_to_convert_them() {
    for (start, remedy) in [
        (&b"MATLAB 5.0 MAT-file"[..], "loadmat"),
        (b"\x89HDF\r\n", "h5py"),
        (b"BZh91AY", "bunzip2"),
        (b"\xfd7zXZ\0", "unxz"),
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
