//! Settings that must be the same on all ranks, which would otherwise wait for each other for ever.

use super::callbacks::Callbacks;
use super::recipe::Recipe;
use crate::{Comm, Error, Result};
use std::collections::{BTreeMap, BTreeSet};

/// Those of the blocks of a preconditioner may differ, and so may what a rank prints.
fn must_agree(name: &str) -> bool {
    (name.starts_with("ksp_") || name == "pc_type")
        && !["monitor", "view", "converged_r"].iter().any(|part| name.contains(part))
}

/// Refuses settings that differ, and tells `callbacks` of the monitors of other ranks. Collective.
pub fn review(comm: Comm<'_>, recipe: &Recipe<'_>, callbacks: &mut Callbacks<'_>) -> Result<()> {
    let has_monitor = !callbacks.monitors.borrow().is_empty();
    let any = comm.any_of_each(&[has_monitor, !has_monitor])?;
    (callbacks.is_monitored, callbacks.is_partly_monitored) = (any[0], any[0] && any[1]);

    let latest: BTreeMap<_, _> = recipe.options.iter().filter(|(name, _)| must_agree(name)).cloned().collect();
    let closures = [
        ("preconditioner_fn", callbacks.preconditioner.is_some()),
        ("preconditioner_set_up", callbacks.set_up.is_some()),
        ("convergence_test", callbacks.test.is_some()),
        ("modify_preconditioner", callbacks.modifier.is_some()),
        ("estimate_eigenvalues", recipe.estimates_eigenvalues),
    ];
    let mut text: String = latest.iter().map(|(name, value)| format!("-{name} {value}\n")).collect();
    text.extend(closures.iter().filter(|closure| closure.1).map(|closure| format!("{}\n", closure.0)));
    let of_first = comm.text_of_first(&text)?;
    let [mine, firsts] = [&text, &of_first].map(|text| text.lines().collect::<BTreeSet<_>>());
    comm.agree(mine.symmetric_difference(&firsts).next().map_or(Ok(()), |setting| {
        let rank = comm.rank();
        Err(Error::invalid(format!(
            "all ranks need the same settings, but only one of ranks 0 and {rank} has {setting}"
        )))
    }))
}
