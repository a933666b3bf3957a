//! Our solvers beside PETSc's, in turn within one process.
//!
//! `ci/bench` runs it as `mpirun -n 2 solvers PLOT_DIRECTORY SECTION...`. It prints Markdown.

mod drift;
mod memory;
mod network;
mod page;
mod products;
mod race;
mod s_step;
mod sequences;
mod time;
mod time_loops;

use page::Page;
use pipeflex::mpi::Threading;
use pipeflex::{Error, Petsc, Result};

fn main() -> Result<()> {
    let words: Vec<_> = std::env::args().skip(1).filter(|word| word != "--bench").collect();
    let threaded = words.iter().any(|word| word == "network-thread");
    let petsc = Petsc::with_thread_level([""; 0], if threaded { Threading::Multiple } else { Threading::Funneled })?;
    let page = Page { world: petsc.world(), plots: words.first().cloned().unwrap_or_default().into() };
    if page.world.size() < 2 {
        page.say("Run ci/bench, which starts this on several ranks.");
        return Ok(());
    }
    words.iter().skip(1).try_for_each(|section| match section.as_str() {
        "memory" => memory::table(&page),
        "cases" => time::cases(&page),
        "classics" => time::beside_the_classics(&page),
        "s-step" => s_step::table(&page),
        "sizes" => time::sizes(&page),
        "latency" => time::latency(&page),
        "sequences" => sequences::on_one_node(&page),
        "time-loops" => time_loops::table(&page),
        "products" => products::solves(&page, &petsc).map(|()| products::bandwidth(&page)),
        "network-sequences" => sequences::on_the_network(&page),
        "network-pressure" => network::pressure(&page),
        "drift" => drift::table(&page),
        "network-lengths" => network::by_length_of_reduction(&page),
        "network-heading" => network::heading(&page),
        "network-row" => network::row(&page, network::Preconditioner::CallsPetsc),
        "network-opaque" => network::row(&page, network::Preconditioner::Opaque),
        "network-thread" => network::row(&page, network::Preconditioner::OpaqueWithThread),
        _ => Err(Error::other(format!("there is no section {section}"))),
    })
}
