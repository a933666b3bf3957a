//! The methods, through the safe wrapper.

mod common;

mod solvers {
    mod convergence;
    mod endings;
    mod hard;
    mod listings;
    mod paper;
    mod property;
    mod s_step;
    mod storage;
    mod window;
}
