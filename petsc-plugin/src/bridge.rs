//! The plugin's part of `shim/bridge.h`, which has the comments. A test of `pipeflex` holds it against what bindgen makes of that.

#![allow(non_camel_case_types, clippy::upper_case_acronyms, clippy::enum_variant_names, dead_code)]

use crate::scalar::Scalar as PetscScalar;
use std::ffi::{c_char, c_int, c_void};

pub type KSP = *mut c_void;
pub type Mat = *mut c_void;
pub type Vec = *mut c_void;
pub type PetscErrorCode = c_int;
pub type PfxVisit = Option<unsafe extern "C" fn(Mat, *mut c_void) -> PetscErrorCode>;

pub const PFX_MOST_TYPES: u32 = 12;
pub const PFX_MOST_NORMS: u32 = 8;
pub const PFX_NAME_SIZE: u32 = 24;
pub const PFX_MOST_STEPS: u32 = 16;
pub const PFX_MOST_SOLUTIONS: u32 = 100;
pub const PFX_AUTOMATIC: i32 = -1;
pub const PFX_NOT_GIVEN: i32 = -2;

#[repr(u32)]
#[derive(Clone, Copy, PartialEq)]
pub enum PfxForm {
    PFX_SINGLE_REDUCTION,
    PFX_PIPELINED,
    PFX_S_STEP,
}

#[repr(u32)]
#[derive(Clone, Copy, PartialEq)]
pub enum PfxEnding {
    PFX_TESTED,
    PFX_EXACT,
    PFX_ATTAINABLE_ACCURACY,
    PFX_ITERATION_LIMIT,
    PFX_BREAKDOWN,
    PFX_INDEFINITE,
    PFX_NOT_FINITE,
}

#[repr(u32)]
#[derive(Clone, Copy, PartialEq)]
pub enum PfxVerdict {
    PFX_CONTINUE,
    PFX_CONVERGED,
    PFX_DIVERGED,
    PFX_STOP,
}

#[repr(u32)]
#[derive(Clone, Copy, PartialEq)]
pub enum PfxNorm {
    PFX_NO_NORM,
    PFX_PRECONDITIONED,
    PFX_UNPRECONDITIONED,
    PFX_NATURAL,
}

#[repr(u32)]
#[derive(Clone, Copy, PartialEq)]
pub enum PfxFault {
    PFX_BUG,
    PFX_NO_MEMORY,
    PFX_WRONG_STATE,
    PFX_INCOMPATIBLE,
}

#[repr(u32)]
#[derive(Clone, Copy, PartialEq)]
pub enum PfxPhase {
    PFX_RESTING,
    PFX_IMPROVING,
    PFX_SETTLED,
}

#[repr(u32)]
#[derive(Clone, Copy, PartialEq)]
pub enum PfxGround {
    PFX_FCG_DOES_WELL,
    PFX_DECLARED,
    PFX_NOT_HERMITIAN,
    PFX_FCG_DID_BADLY,
}

#[repr(u32)]
#[derive(Clone, Copy, PartialEq)]
pub enum PfxReference {
    PFX_RIGHT_HAND_SIDE,
    PFX_FIRST_RESIDUAL,
    PFX_SMALLER_OF_BOTH,
}

#[repr(u32)]
#[derive(Clone, Copy, PartialEq)]
pub enum PfxMatmult {
    PFX_PETSC_PRODUCT,
    PFX_AUTOMATIC_PRODUCT,
    PFX_SIMD_PRODUCT,
}

#[repr(u32)]
#[derive(Clone, Copy, PartialEq)]
pub enum PfxSetters {
    PFX_SETTERS_OF_FCG,
    PFX_SETTERS_OF_PIPEFCG,
    PFX_SETTERS_OF_PIPEGCR,
    PFX_SETTERS_OF_GMRES,
}

#[repr(u32)]
#[derive(Clone, Copy, PartialEq)]
pub enum PfxSymmetry {
    PFX_GENERAL,
    PFX_HERMITIAN,
}

#[repr(u32)]
#[derive(Clone, Copy, PartialEq)]
pub enum PfxAccess {
    PFX_READ,
    PFX_WRITE,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct PfxSettings {
    pub type_index: usize,
    pub history: usize,
    pub preallocated: usize,
    pub steps: c_int,
    pub refresh: c_int,
    pub standard_truncation: bool,
    pub recur_w: bool,
    pub automatic_history: bool,
    pub automatic_shift: bool,
    pub shift: PetscScalar,
    pub happy_tolerance: f64,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct PfxCommon {
    pub recycle: c_int,
    pub guess: c_int,
    pub matmult: PfxMatmult,
    pub matmult_memory: f64,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct PfxSupportedNorm {
    pub norm: PfxNorm,
    pub is_on_the_right: bool,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct PfxType {
    pub name: [c_char; 24usize],
    pub chooses: bool,
    pub form: PfxForm,
    pub setters: PfxSetters,
    pub has_theta: bool,
    pub has_unroll_w: bool,
    pub has_shift: bool,
    pub has_steps: bool,
    pub has_estimates: bool,
    pub norms: [PfxSupportedNorm; 8usize],
    pub norm_count: usize,
    pub defaults: PfxSettings,
    pub common_defaults: PfxCommon,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct PfxRequest {
    pub methods: [PfxSettings; 12usize],
    pub method_count: usize,
    pub common: PfxCommon,
    pub unknowns: usize,
    pub iteration_limit: usize,
    pub norm: PfxNorm,
    pub tests_both_norms: bool,
    pub reference: PfxReference,
    pub transposed: bool,
    pub zero_guess: bool,
    pub adapts: bool,
    pub observed: bool,
    pub estimates: bool,
    pub null_vectors: usize,
    pub has_null_function: bool,
    pub has_guess_object: bool,
    pub is_on_one_rank: bool,
    pub forgets: bool,
    pub has_new_operator: bool,
    pub chooses: bool,
    pub is_form_given: bool,
    pub is_declared_non_hermitian: bool,
    pub form: PfxForm,
    pub reduction_time: f64,
    pub solution: Vec,
    pub right_hand_side: Vec,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct PfxComplex {
    pub re: f64,
    pub im: f64,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct PfxTridiagonal {
    pub order: usize,
    pub diagonal: *const f64,
    pub couplings: *const f64,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct PfxLimits {
    pub iterations: usize,
    pub are_norms_known: bool,
    pub tolerance: f64,
    pub relative: f64,
    pub absolute: f64,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct PfxRecycling {
    pub used: usize,
    pub kept: usize,
    pub solves: usize,
    pub phase: PfxPhase,
    pub rate: f64,
    pub plain_rate: f64,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct PfxChoice {
    pub ground: PfxGround,
    pub reduction_time: f64,
    pub work_time: f64,
    pub recycle: c_int,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct PfxOutcome {
    pub ending: PfxEnding,
    pub method: usize,
    pub form: PfxForm,
    pub restarts: usize,
    pub replacements: usize,
    pub window: usize,
    pub steps: usize,
    pub shift: PetscScalar,
    pub recycling: PfxRecycling,
    pub solutions: usize,
    pub digits_of_guess: f64,
    pub choice: PfxChoice,
    pub packing: PfxPacking,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct PfxPacking {
    pub candidates: usize,
    pub blocks: usize,
    pub bytes: usize,
    pub packings: usize,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct PfxBlock {
    pub rows: usize,
    pub width: usize,
    pub entries: usize,
    pub has_wide_indices: bool,
    pub offsets: *const c_void,
    pub columns: *const c_void,
    pub values: *const PetscScalar,
    pub id: i64,
    pub state: i64,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct PfxProduct {
    pub x: *const PetscScalar,
    pub z: *const PetscScalar,
    pub y: *mut PetscScalar,
    pub is_transposed: bool,
    pub is_done: bool,
    pub flops: usize,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct PfxCallbacks {
    pub solve:
        Option<unsafe extern "C" fn(KSP, *mut *mut c_void, *const PfxRequest, *mut PfxOutcome) -> PetscErrorCode>,
    pub release: Option<unsafe extern "C" fn(*mut c_void)>,
    pub has_correction: Option<unsafe extern "C" fn(*const c_void) -> bool>,
    pub add_correction: Option<unsafe extern "C" fn(KSP, *const c_void, Vec) -> PetscErrorCode>,
    pub hessenberg: Option<unsafe extern "C" fn(*const c_void, *mut PetscScalar, usize, usize) -> usize>,
    pub lanczos: Option<unsafe extern "C" fn(*const c_void) -> PfxTridiagonal>,
    pub serves: Option<unsafe extern "C" fn(Mat) -> bool>,
    pub multiply: Option<unsafe extern "C" fn(Mat, *const PfxBlock, *mut PfxProduct) -> PetscErrorCode>,
}

unsafe extern "C" {
    pub fn pfx_register(callbacks: *const PfxCallbacks) -> PetscErrorCode;
    pub fn pfx_register_type(row: *const PfxType) -> PetscErrorCode;
    pub fn pfx_use_form(ksp: KSP, form: PfxForm) -> PetscErrorCode;
    pub fn pfx_build_mismatch() -> *const c_char;
    pub fn pfx_check_host() -> PetscErrorCode;
    pub fn pfx_check_ranks() -> PetscErrorCode;
    pub fn pfx_multiply(ksp: KSP, from: Vec, to: Vec) -> PetscErrorCode;
    pub fn pfx_precondition(ksp: KSP, from: Vec, to: Vec) -> PetscErrorCode;
    pub fn pfx_remove_null_space(ksp: KSP, vector: Vec) -> PetscErrorCode;
    pub fn pfx_monitor(ksp: KSP, iteration: usize, norm: f64) -> PetscErrorCode;
    pub fn pfx_test(
        ksp: KSP,
        iteration: usize,
        norm: f64,
        reference_norm: f64,
        verdict: *mut PfxVerdict,
    ) -> PetscErrorCode;
    pub fn pfx_confirm(ksp: KSP, iteration: usize, norm: f64, is_confirmed: *mut bool) -> PetscErrorCode;
    pub fn pfx_application_flops(ksp: KSP, of_unreported_entry: f64) -> f64;
    pub fn pfx_modify_pc(ksp: KSP, iteration: usize, in_cycle: usize, norm: f64) -> PetscErrorCode;
    pub fn pfx_defer_null_space(ksp: KSP);
    pub fn pfx_resume_null_space(ksp: KSP);
    pub fn pfx_eigenpairs(
        order: usize,
        entries: *mut PetscScalar,
        symmetry: PfxSymmetry,
        values: *mut PfxComplex,
        vectors: *mut PfxComplex,
        are_found: *mut bool,
    ) -> PetscErrorCode;
    pub fn pfx_load_null_vector(ksp: KSP, index: usize, to: Vec) -> PetscErrorCode;
    pub fn pfx_visit_blocks(ksp: KSP, visit: PfxVisit, context: *mut c_void) -> PetscErrorCode;
    pub fn pfx_describe_block(matrix: Mat, block: *mut PfxBlock) -> PetscErrorCode;
    pub fn pfx_take_over(block: Mat) -> PetscErrorCode;
    pub fn pfx_hand_back(block: Mat) -> PetscErrorCode;
    pub fn pfx_is_jacobi(ksp: KSP, holds: *mut bool) -> PetscErrorCode;
    pub fn pfx_jacobi_factors(ksp: KSP, any: Vec, scratch: Vec, factors: *mut Vec) -> PetscErrorCode;
    pub fn pfx_kernel_begin(ksp: KSP) -> PetscErrorCode;
    pub fn pfx_kernel_end(ksp: KSP, flops: f64) -> PetscErrorCode;
    pub fn pfx_limits(ksp: KSP) -> PfxLimits;
    pub fn pfx_set_norm(ksp: KSP, value: f64);
    pub fn pfx_lower_reference_norm(ksp: KSP, value: f64);
    pub fn pfx_note(ksp: KSP, text: *const c_char, norm: f64) -> PetscErrorCode;
    pub fn pfx_fail(fault: PfxFault, message: *const c_char) -> PetscErrorCode;
    pub fn pfx_agree(ksp: KSP, claims: *mut bool, count: usize) -> PetscErrorCode;
    pub fn pfx_maximum(ksp: KSP, values: *mut f64, count: usize) -> PetscErrorCode;
    pub fn pfx_broadcast(ksp: KSP, values: *mut PetscScalar, count: usize) -> PetscErrorCode;
    pub fn pfx_forgo_thread(ksp: KSP, forgoes: bool);
    pub fn pfx_reduction_start(ksp: KSP, values: *mut PetscScalar, count: usize) -> PetscErrorCode;
    pub fn pfx_reduction_finish(ksp: KSP, values: *mut PetscScalar, count: usize) -> PetscErrorCode;
    pub fn pfx_is_address_space_limited() -> bool;
    pub fn pfx_vec_parts(vector: Vec, nested: *mut bool, count: *mut usize, parts: *mut *mut Vec) -> PetscErrorCode;
    pub fn pfx_vec_layout(
        vector: Vec,
        on_host: *mut bool,
        owned: *mut usize,
        with_ghosts: *mut usize,
    ) -> PetscErrorCode;
    pub fn pfx_vec_duplicate(ksp: KSP, from: Vec, to: *mut Vec) -> PetscErrorCode;
    pub fn pfx_vec_borrow(vector: Vec, array: *mut PetscScalar) -> PetscErrorCode;
    pub fn pfx_vec_reclaim(vector: Vec, array: *mut PetscScalar) -> PetscErrorCode;
    pub fn pfx_vec_destroy(vector: *mut Vec) -> PetscErrorCode;
    pub fn pfx_vec_changed(vector: Vec);
    pub fn pfx_vec_is_shared(vector: Vec) -> bool;
    pub fn pfx_vec_give_back(vector: Vec, is_nest_shared: bool) -> PetscErrorCode;
    pub fn pfx_vec_randomize(vector: Vec) -> PetscErrorCode;
    pub fn pfx_vec_open(vector: Vec, access: PfxAccess, array: *mut *mut PetscScalar) -> PetscErrorCode;
    pub fn pfx_vec_close(vector: Vec, access: PfxAccess, array: *mut *mut PetscScalar) -> PetscErrorCode;
    pub fn pfx_vec_combine(
        target: Vec,
        own: *const PetscScalar,
        count: usize,
        coefficients: *const PetscScalar,
        others: *mut Vec,
    ) -> PetscErrorCode;
    pub fn pfx_vec_add_local_products(
        left: Vec,
        count: usize,
        rights: *const Vec,
        sums: *mut PetscScalar,
    ) -> PetscErrorCode;
}
