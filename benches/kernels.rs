//! The bytes per second of each kind of kernel, beside a plain streaming loop that reads and writes as many.

use pipeflex::{Scalar, real};
use pipeflex_krylov::kernels::{self, Columns, Executor, Slot};
use pulp::Arch;
use std::collections::BTreeSet;
use std::hint::black_box;
use std::time::Instant;

type Kernel = kernels::Kernel<Scalar>;
type Slab = kernels::Slab<Scalar>;

const ONE: Scalar = real(1.0);
/// A coefficient small enough that repeated kernels stay finite.
const SMALL: Scalar = real(1e-9);
const VECTORS: usize = 40;
const BASIS: usize = 16;
const ROUNDS: usize = 9;
const LENGTHS: [usize; 2] = [4000, 2_000_000];

/// Adds `target` ← `target` + Σ `others`.
fn update(kernel: &mut Kernel, target: Slot, others: impl IntoIterator<Item = Slot>) {
    kernel.assign(target, [(ONE, target)].into_iter().chain(others.into_iter().map(|slot| (SMALL, slot))));
}

/// The step of FCG, with the `latest` directions on either side.
fn step(latest: impl Fn(usize) -> Vec<Slot>) -> Kernel {
    let ([r, u, w], mut kernel) = ([0, 1, 2].map(Slot::work), Kernel::default());
    update(&mut kernel, u, latest(0));
    update(&mut kernel, w, latest(1));
    update(&mut kernel, Slot::SOLUTION, [u]);
    update(&mut kernel, r, [w]);
    kernel
}

/// An iteration of cgfcg with one direction.
fn single_reduction() -> Kernel {
    let ([r, u], mut kernel) = ([0, 1].map(Slot::work), step(|side| vec![Slot::work(3 + side)]));
    kernel.products(r, [r, u]);
    kernel
}

/// An iteration of pipefcg that combines `active` directions and makes its q from `stored`.
fn pipelined(active: usize, stored: usize) -> Kernel {
    let [r, u, w, m, n] = [0, 1, 2, 3, 4].map(Slot::work);
    let history = |side: usize| (0..stored).map(move |k| Slot::work(7 + 2 * k + side));
    let latest = |side| history(side).skip(stored - active).collect::<Vec<_>>();
    let mut kernel = step(latest);
    // A narrow window puts the new u and w in the place of the direction that leaves.
    let [next_u, next_w] = if stored > active { [7, 8] } else { [5, 6] }.map(Slot::work);
    for (next, ahead, newest, side) in [(next_u, m, u, 0), (next_w, n, w, 1)] {
        kernel.assign(next, [ahead].into_iter().chain(history(side)).chain([newest]).map(|slot| (SMALL, slot)));
    }
    let survivors = |side| latest(side).into_iter().skip(1);
    kernel.products(r, [r, u]).products(next_u, [next_u, r].into_iter().chain(survivors(1)).chain([w, next_w]));
    if active > 1 {
        kernel.products(next_w, survivors(0).chain([u]));
    }
    kernel.assign(n, [next_w, r, w].map(|slot| (SMALL, slot)));
    kernel
}

/// An iteration of pipefgmres.
fn arnoldi() -> Kernel {
    let mut kernel = Kernel::default();
    (BASIS..BASIS + 2).for_each(|k| update(&mut kernel, Slot::work(k), (0..k).map(Slot::work)));
    (BASIS..BASIS + 2).for_each(|k| _ = kernel.products(Slot::work(k), (0..=k).map(Slot::work)));
    kernel
}

/// The vectors that a kernel reads, and those that it writes.
fn streams(kernel: &Kernel) -> (usize, usize) {
    let read: BTreeSet<_> = kernel.operations().flat_map(|operation| operation.1).map(|term| term.1.number()).collect();
    (read.len(), kernel.targets().map(Slot::number).collect::<BTreeSet<_>>().len())
}

/// Updates `written` entries in place and then only reads up to `read`, as one stream.
fn stream(arch: Arch, entries: &mut [Scalar], read: usize, written: usize) {
    let (changed, rest) = black_box(&mut entries[..read]).split_at_mut(written);
    arch.dispatch(
        #[inline(always)]
        || {
            changed.iter_mut().for_each(|entry| *entry += SMALL);
            black_box(bytemuck::cast_slice::<_, u64>(rest).iter().fold(0, |all, bits| all ^ bits));
        },
    );
}

fn seconds(repeats: usize, mut work: impl FnMut()) -> f64 {
    let start = Instant::now();
    (0..repeats).for_each(|_| work());
    start.elapsed().as_secs_f64() / repeats as f64
}

fn measure(arch: Arch, kernel: &Kernel, slab: &mut Slab, length: usize) -> String {
    let (mut executor, mut x, mut products) =
        (Executor::with_arch(arch), Slab::new(1, length).unwrap(), vec![ONE; kernel.product_count()]);
    let ((read, written), stride, repeats) = (streams(kernel), slab.stride(), 1 + 1_000_000 / length);
    let (mut fused, mut plain) = (f64::INFINITY, f64::INFINITY);
    for _ in 0..ROUNDS {
        fused = fused.min(seconds(repeats, || {
            let columns = Columns {
                length,
                solution: x.entries(),
                right_hand_side: &[],
                diagonal: &[],
                work: slab.entries(),
                stride,
            };
            executor.run(kernel, columns, &mut products);
        }));
        plain = plain.min(seconds(repeats, || stream(arch, slab.entries(), read * length, written * length)));
    }
    let gigabytes = ((read + written) * length * size_of::<Scalar>()) as f64 / 1e9;
    format!(" {:.0} | {:.0} |", gigabytes / fused, gigabytes / plain)
}

fn main() -> std::io::Result<()> {
    let mut sets = vec![("widest", Arch::new())];
    #[cfg(target_arch = "x86_64")]
    sets.extend(pulp::x86::V3::try_new().map(|simd| ("AVX2", Arch::V3(simd))));
    let mut slabs = LENGTHS.iter().map(|&length| Slab::new(VECTORS, length)).collect::<Result<Vec<_>, _>>()?;
    slabs.iter_mut().for_each(|slab| slab.entries().fill(ONE));

    for (set, arch) in sets {
        println!("\n## Kernels on one core, in GB/s, with the {set} instructions\n");
        let columns = LENGTHS.map(|length| format!(" {length} entries | plain stream |"));
        println!("| kernel |{}\n|---|{}", columns.concat(), "--:|".repeat(2 * LENGTHS.len()));
        for (name, kernel) in [
            ("cgfcg, one direction", single_reduction()),
            ("pipefcg, one direction", pipelined(1, 2)),
            ("pipefcg, 8 directions", pipelined(8, 8)),
            ("pipefgmres, 16 basis vectors", arnoldi()),
        ] {
            print!("| {name} |");
            for (slab, length) in slabs.iter_mut().zip(LENGTHS) {
                print!("{}", measure(arch, &kernel, slab, length));
            }
            println!();
        }
    }
    Ok(())
}
