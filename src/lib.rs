//! TODO
mod bridge;
mod kernels;
mod krylov;
mod plugin;
mod scalar;
