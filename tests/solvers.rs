//! The methods, through the safe wrapper.

mod common;

mod solvers {
    mod convergence;
    mod endings;
    mod hard;
    mod property;
    mod s_step;
    mod storage;
}
