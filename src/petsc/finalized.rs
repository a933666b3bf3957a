//! Whether MPI may still be called.

pub fn mpi_is_finalized() -> bool {
    let mut finalized = 0;
    // SAFETY: MPI allows this at any time.
    unsafe { mpi::ffi::MPI_Finalized(&mut finalized) };
    finalized != 0
}
