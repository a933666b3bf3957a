//! The phases through which the policy of recycling goes.

use crate::Phase::{Improving, Resting, Settled};
use crate::policy::{Effort, Recycling};
use crate::{Family, Phase, Recycle};

fn policy(recycle: Recycle) -> Recycling {
    let mut policy = Recycling::default();
    policy.configure(recycle, Family::Fcg, 30);
    policy
}

/// Each solve has used so many vectors, and taken so many iterations.
fn phases<const N: usize>(policy: &mut Recycling, flops: f64, solves: [(usize, usize); N]) -> [Phase; N] {
    solves.map(|(used, iterations)| {
        let effort = Effort { used, renewals: used, iterations, digits: 8.0, flops, has_refused: false };
        if policy.rests_through(effort) {
            policy.count_resting_solve(effort);
        } else {
            policy.judge(effort);
        }
        policy.phase()
    })
}

#[test]
fn a_space_settles_and_is_improved_again_when_it_has_aged() {
    let solves = [(0, 100), (10, 70), (10, 69), (10, 75), (10, 85), (10, 101)];
    let expected = [Improving, Improving, Settled, Settled, Improving, Resting];
    assert_eq!(phases(&mut policy(Recycle::Vectors(10)), 0.0, solves), expected);
}

#[test]
fn an_easy_first_solve_costs_no_long_rest() {
    assert_eq!(phases(&mut policy(Recycle::Automatic), 100.0, [(0, 30), (0, 90), (10, 50), (10, 50)])[3], Settled);
    let solves = [(0, 30), (10, 50), (0, 90), (0, 90)];
    assert_eq!(phases(&mut policy(Recycle::Vectors(10)), 0.0, solves), [Improving, Resting, Resting, Improving]);
}

#[test]
fn the_same_gain_pays_only_with_a_costly_preconditioner() {
    let solves = [(0, 100), (0, 100), (10, 75), (10, 75)];
    assert_eq!(phases(&mut policy(Recycle::Automatic), 200.0, solves)[3], Settled);
    let cheap = &mut policy(Recycle::Automatic);
    assert_eq!(phases(cheap, 14.0, solves)[2], Resting);
    assert_eq!(phases(cheap, 14.0, [(0, 100); 32])[30..], [Resting, Improving]);
}

#[test]
fn no_space_is_built_for_solves_that_are_shorter_than_renewing_it() {
    assert_eq!(phases(&mut policy(Recycle::Automatic), 500.0, [(0, 5), (0, 6), (0, 10)]), [Resting; 3]);
}
