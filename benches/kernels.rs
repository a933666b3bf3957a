//! The bytes per second of each kind of sweep, beside a plain streaming loop that moves as many bytes.

use pipeflex::support::{Columns, Kernel, Slab, Slot, Sweep};
use pipeflex::{Scalar, real};
use std::collections::BTreeSet;
use std::time::Instant;

const ZERO: Scalar = real(0.0);
const ONE: Scalar = real(1.0);
const VECTORS: usize = 70;
const HISTORY: usize = 8;
const BASIS: usize = 16;
const ROUNDS: usize = 15;

/// A coefficient small enough that repeated sweeps stay finite.
const SMALL: Scalar = real(1e-3);

/// An iteration of pipelined FCG or GCR that combines `used` of its `HISTORY` directions.
fn conjugate(used: usize, stored_q: bool) -> Sweep {
    let [r, t, u, w, m, n] = [0, 1, 2, 3, 4, 5].map(Slot::Work);
    let history = |which: usize, count: usize| (0..count).map(move |k| Slot::Work(8 + which * HISTORY + k));
    let with = |own: Slot, which| history(which, used).map(|slot| (SMALL, slot)).chain([(ONE, own)]);
    let mut sweep = Sweep::for_vectors(VECTORS);
    let (q, z) = if stored_q { (2, 3) } else { (0, 1) };
    sweep.assign(m, with(m, q).chain([(SMALL, u)])).assign(n, with(n, z).chain([(SMALL, w)]));
    if stored_q {
        sweep.assign(Slot::Work(6), [(ONE, u), (SMALL, m)]).assign(Slot::Work(7), [(ONE, w), (SMALL, n)]);
    }
    sweep.assign(u, with(u, 0)).assign(Slot::Solution, [(ONE, Slot::Solution), (SMALL, u)]);
    sweep.assign(w, with(w, 1)).assign(r, [(ONE, r), (SMALL, w)]).assign(t, [(ONE, n), (SMALL, r), (SMALL, w)]);
    sweep.products(m, [r, n, w].into_iter().chain(history(1, HISTORY))).square(r).square(m).products(u, [w, r]);
    sweep
}

fn arnoldi() -> Sweep {
    let with = |k| (0..k).map(|k| (SMALL, Slot::Work(k))).chain([(ONE, Slot::Work(k))]);
    let mut sweep = Sweep::for_vectors(VECTORS);
    sweep.assign(Slot::Work(BASIS), with(BASIS)).assign(Slot::Work(BASIS + 1), with(BASIS + 1));
    sweep.products(Slot::Work(BASIS + 1), (0..BASIS + 2).map(Slot::Work)).square(Slot::Work(BASIS));
    sweep
}

/// The vectors that a sweep reads, plus those that it writes.
fn streams(sweep: &Sweep) -> usize {
    let key = |slot| format!("{slot:?}");
    let terms = sweep.assignments().flat_map(|(_, terms)| terms.iter().map(|term| term.1));
    let read: BTreeSet<_> = terms.chain(sweep.product_runs().flatten().map(|pair| pair.1)).map(key).collect();
    read.len() + sweep.assignments().count()
}

fn seconds(repeats: usize, mut work: impl FnMut()) -> f64 {
    let start = Instant::now();
    (0..repeats).for_each(|_| work());
    start.elapsed().as_secs_f64() / repeats as f64
}

fn main() -> std::io::Result<()> {
    let sweeps = [
        ("FCG, GCR: 2 of 8 directions", conjugate(2, false)),
        ("FCG, GCR: 8 of 8 directions", conjugate(HISTORY, false)),
        ("standard truncation: 8 of 8", conjugate(HISTORY, true)),
        ("FGMRES: 16 basis vectors", arnoldi()),
    ];
    println!("\n## Sweeps on one core, GB/s, and (in brackets) a plain y += a x that moves as many bytes\n");
    println!("| sweep | 4,000 entries | 131,072 entries | 2,000,000 entries |\n|---|--:|--:|--:|");
    for (name, sweep) in sweeps {
        print!("| {name} |");
        for length in [4000, 1 << 17, 2_000_000] {
            let (mut slab, mut kernel) = (Slab::new(VECTORS, length)?, Kernel::for_vectors(VECTORS));
            slab.entries().fill(ONE);
            let (mut x, b, mut products) = (vec![ONE; length], vec![ONE; length], vec![ZERO; sweep.product_count()]);
            let (stride, repeats, half) = (slab.stride(), 1 + 1_000_000 / length, streams(&sweep) * length / 3);
            let (mut fused, mut plain) = (f64::INFINITY, f64::INFINITY);
            for _ in 0..ROUNDS {
                fused = fused.min(seconds(repeats, || {
                    let columns = Columns { solution: &mut x, right_hand_side: &b, work: slab.entries(), stride };
                    kernel.run(&sweep, columns, &mut products);
                }));
                plain = plain.min(seconds(repeats, || {
                    let (to, from) = std::hint::black_box(&mut slab.entries()[..2 * half]).split_at_mut(half);
                    pulp::Arch::new().dispatch(|| to.iter_mut().zip(from).for_each(|(y, x)| *y += SMALL * *x));
                }));
            }
            let gigabytes = (3 * half * size_of::<Scalar>()) as f64 / 1e9;
            print!(" {:.0} ({:.0}) |", gigabytes / fused, gigabytes / plain);
        }
        println!();
    }
    Ok(())
}
