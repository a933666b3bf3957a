//! The bytes per second of each kind of sweep, beside a plain streaming loop that reads and writes as many.

use pipeflex::support::{Columns, Kernel, Slab, Slot, Sweep};
use pipeflex::{Scalar, real};
use pulp::Arch;
use std::collections::BTreeSet;
use std::hint::black_box;
use std::time::Instant;

const ONE: Scalar = real(1.0);
/// A coefficient small enough that repeated sweeps stay finite.
const SMALL: Scalar = real(1e-9);
const VECTORS: usize = 40;
const BASIS: usize = 16;
const ROUNDS: usize = 9;
const LENGTHS: [usize; 2] = [4000, 2_000_000];

/// Adds `target` ← `target` + Σ `others`.
fn update(sweep: &mut Sweep, target: Slot, others: impl IntoIterator<Item = Slot>) {
    sweep.assign(target, [(ONE, target)].into_iter().chain(others.into_iter().map(|slot| (SMALL, slot))));
}

/// The step of cgfcg with one direction.
fn single_reduction() -> Sweep {
    let ([r, u, w, p, s], mut sweep) = ([0, 1, 2, 3, 4].map(Slot::work), Sweep::default());
    update(&mut sweep, u, [p]);
    update(&mut sweep, Slot::SOLUTION, [p, u]);
    update(&mut sweep, w, [s]);
    update(&mut sweep, r, [w]);
    sweep.products(r, [r, u]);
    sweep
}

/// An iteration of pipefcg or pipegcr that combines `active` directions and makes its q from `stored`.
fn pipelined(active: usize, stored: usize) -> Sweep {
    let ([r, u, w, m, n], mut sweep) = ([0, 1, 2, 3, 4].map(Slot::work), Sweep::default());
    let history = |side: usize, count: usize| (0..count).map(move |k| Slot::work(5 + 2 * k + side));
    let latest = |side| history(side, stored).skip(stored - active);
    update(&mut sweep, w, [r].into_iter().chain(latest(1).last()));
    // A narrow window puts the new u and w in the place of the direction that leaves.
    let [next_u, next_w] = if stored > active { [5, 6].map(Slot::work) } else { [m, n] };
    for (next, ahead, current, side) in [(next_u, m, u, 0), (next_w, n, w, 1)] {
        sweep.assign(next, [ahead, current].into_iter().chain(history(side, stored)).map(|slot| (SMALL, slot)));
    }
    update(&mut sweep, u, latest(0));
    update(&mut sweep, Slot::SOLUTION, latest(0).last().into_iter().chain([u]));
    update(&mut sweep, w, latest(1));
    update(&mut sweep, r, [w]);
    sweep.products(r, [r, u]).products(next_u, [r, next_w].into_iter().chain(latest(1).skip(1)).chain([w, next_u]));
    update(&mut sweep, next_w, [r, w]);
    sweep
}

/// An iteration of pipefgmres.
fn arnoldi() -> Sweep {
    let mut sweep = Sweep::default();
    (BASIS..BASIS + 2).for_each(|k| update(&mut sweep, Slot::work(k), (0..k).map(Slot::work)));
    sweep.square(Slot::work(BASIS)).products(Slot::work(BASIS + 1), (0..BASIS + 2).map(Slot::work));
    sweep
}

/// The vectors that a sweep reads, and those that it writes.
fn streams(sweep: &Sweep) -> (usize, usize) {
    let read: BTreeSet<_> = sweep.operations().flat_map(|operation| operation.1).map(|term| term.1.number()).collect();
    (read.len(), sweep.targets().map(Slot::number).collect::<BTreeSet<_>>().len())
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

fn measure(arch: Arch, sweep: &Sweep, slab: &mut Slab, length: usize) -> String {
    let (mut kernel, mut x, mut products) =
        (Kernel::with_arch(arch), Slab::new(1, length).unwrap(), vec![ONE; sweep.product_count()]);
    let ((read, written), stride, repeats) = (streams(sweep), slab.stride(), 1 + 1_000_000 / length);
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
            kernel.run(sweep, columns, &mut products);
        }));
        plain = plain.min(seconds(repeats, || stream(arch, slab.entries(), read * length, written * length)));
    }
    let gigabytes = ((read + written) * length * size_of::<Scalar>()) as f64 / 1e9;
    format!(" {:.0} ({:.0}%) |", gigabytes / fused, 100.0 * plain / fused)
}

fn main() -> std::io::Result<()> {
    let mut sets = vec![("widest", Arch::new())];
    #[cfg(target_arch = "x86_64")]
    sets.extend(pulp::x86::V3::try_new().map(|simd| ("AVX2", Arch::V3(simd))));
    let mut slabs = LENGTHS.iter().map(|&length| Slab::new(VECTORS, length)).collect::<Result<Vec<_>, _>>()?;
    slabs.iter_mut().for_each(|slab| slab.entries().fill(ONE));

    println!("\n## Sweeps on one core: GB/s, and (in brackets) beside one plain stream\n");
    let columns = sets.iter().flat_map(|(name, _)| LENGTHS.map(|length| format!(" {length} entries, {name} |")));
    println!("| sweep |{}\n|---|{}", columns.collect::<String>(), "--:|".repeat(sets.len() * LENGTHS.len()));
    for (name, sweep) in [
        ("cgfcg, one direction", single_reduction()),
        ("pipefcg, one direction", pipelined(1, 2)),
        ("pipefcg, 8 directions", pipelined(8, 8)),
        ("pipefgmres, 16 basis vectors", arnoldi()),
    ] {
        print!("| {name} |");
        for &(_, arch) in &sets {
            slabs.iter_mut().zip(LENGTHS).for_each(|(slab, length)| print!("{}", measure(arch, &sweep, slab, length)));
        }
        println!();
    }
    Ok(())
}
