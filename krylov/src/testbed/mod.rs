//! The test bed: a serial host, plain reference methods, and a seeded survey of systems to hold ours against them.

mod cases;
mod eigen;
mod families;
mod honesty;
mod host;
mod iterates;
mod left_side;
mod listings;
mod matrix;
mod means;
mod null_space;
mod paper;
mod policies;
mod preconditioners;
mod recycling;
mod reference;
mod safeguards;
mod sequences;
mod simulations;
mod survey;
mod system;
mod time_loops;

pub use eigen::eigenpairs;
