//! A global reduction as the pipelined solvers take it, for the probe to time.

use crate::petsc::{call, text};
use crate::scalar::ONE;
use crate::{Comm, Error, Ksp, Matrix, Method, Result, Scalar, bridge};
use std::ffi::c_void;

/// Holds a solver that has read the options, and agreed with the other ranks on how to sum.
pub struct SolverReductions<'p>(Ksp<'p>);

impl<'p> SolverReductions<'p> {
    pub fn new(comm: Comm<'p>) -> Result<Self> {
        let identity = Matrix::from_csr(comm, comm.size(), &[0, 1], &[comm.rank()], &[ONE])?;
        let (mut x, b) = identity.vectors()?;
        let mut ksp = Ksp::builder(&identity).method(Method::PipeFcg).preconditioner("none").build()?;
        if ksp.method() != Method::PipeFcg {
            return Err(Error::other("the probe recommends a method, so leave out -ksp_type"));
        }
        let _ = ksp.solve(&b, &mut x)?;
        Ok(Self(ksp))
    }

    /// Sums `values` while `work` stands in for the preconditioner. A panic in it aborts.
    pub fn around<F: FnMut() -> Result<()>>(&mut self, values: &mut [Scalar], work: F) -> Result<()> {
        unsafe extern "C" fn run<F: FnMut() -> Result<()>>(context: *mut c_void) {
            // SAFETY: the context is the pair below.
            let (work, result) = unsafe { &mut *context.cast::<(F, Result<()>)>() };
            *result = work();
        }
        let mut context: (F, Result<()>) = (work, Ok(()));
        // SAFETY: the KSP is our pipefcg and has solved, and the reduction is over when the call returns.
        call(|| unsafe {
            let context = (&raw mut context).cast();
            bridge::pfx_reduction_around(self.0.as_raw(), values.as_mut_ptr(), values.len(), Some(run::<F>), context)
        })?;
        context.1
    }

    pub fn algorithm(&self) -> String {
        // SAFETY: the KSP is ours, and the text is static.
        unsafe { text(bridge::pfx_reduction_algorithm(self.0.as_raw())) }
    }

    /// What drove the latest reduction.
    pub fn driver(&self) -> String {
        // SAFETY: the KSP is ours, and the text is static.
        unsafe { text(bridge::pfx_reduction_driver(self.0.as_raw())) }
    }
}
