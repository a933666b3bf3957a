//! The test bed: a serial host, plain reference methods, and a seeded survey of systems to hold ours against them.

mod families;
mod honesty;
mod host;
mod iterates;
mod matrix;
mod null_space;
mod preconditioners;
mod recycling;
mod reference;
mod safeguards;
mod survey;
mod system;
