//! The cost model of the paper's section 7.

/// The machine, the problem and the solver settings. Times are in seconds.
#[derive(Clone, Copy, Debug)]
pub struct Parameters {
    pub cores_per_node: f64,
    pub word_bytes: f64,
    pub bandwidth: f64,
    pub radix: f64,
    pub startup: f64,
    pub flop: f64,
    /// The most of a reduction that MPI can hide.
    pub overlap: f64,
    pub unknowns: f64,
    pub nonzeros: f64,
    pub directions: f64,
    pub restart: f64,
    /// The average share of the history that is in use.
    pub fill: f64,
    pub inner_iterations: f64,
    /// The iterations of an s-step method that share a reduction.
    pub steps: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Method {
    Fcg,
    PipeFcg,
    Gcr,
    PipeGcr,
    PipeGcrW,
    Fgmres,
    PipeFgmres,
    FusedFcg,
    FusedGcr,
    FusedFgmres,
    SStepFcg,
    SStepFgmres,
}

impl Method {
    pub const ALL: [Self; 12] = [
        Self::Fcg,
        Self::PipeFcg,
        Self::FusedFcg,
        Self::Gcr,
        Self::PipeGcr,
        Self::PipeGcrW,
        Self::FusedGcr,
        Self::Fgmres,
        Self::PipeFgmres,
        Self::FusedFgmres,
        Self::SStepFcg,
        Self::SStepFgmres,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Fcg => "fcg",
            Self::PipeFcg => "pipefcg",
            Self::Gcr => "gcr",
            Self::PipeGcr => "pipegcr",
            Self::PipeGcrW => "pipegcr_w",
            Self::Fgmres => "fgmres",
            Self::PipeFgmres => "pipefgmres",
            Self::FusedFcg => "fused_pipefcg",
            Self::FusedGcr => "fused_pipegcr",
            Self::FusedFgmres => "fused_pipefgmres",
            Self::SStepFcg => "sstepfcg",
            Self::SStepFgmres => "sstepfgmres",
        }
    }

    /// The method without pipelining.
    pub fn base(self) -> Self {
        match self {
            Self::Fcg | Self::PipeFcg | Self::FusedFcg | Self::SStepFcg => Self::Fcg,
            Self::Gcr | Self::PipeGcr | Self::PipeGcrW | Self::FusedGcr => Self::Gcr,
            Self::Fgmres | Self::PipeFgmres | Self::FusedFgmres | Self::SStepFgmres => Self::Fgmres,
        }
    }
}

/// One iteration.
#[derive(Clone, Copy, Debug)]
pub struct Cost {
    pub computation: f64,
    pub exposed_reduction: f64,
}

impl Cost {
    pub fn total(self) -> f64 {
        self.computation + self.exposed_reduction
    }
}

impl Parameters {
    /// ⌈log_radix nodes⌉, without the rounding of a logarithm.
    pub fn tree_height(&self, nodes: f64) -> f64 {
        std::iter::successors(Some(1.0), |reach| Some(reach * self.radix)).take_while(|&reach| reach < nodes).count()
            as f64
    }

    pub fn word_time(&self) -> f64 {
        self.word_bytes / self.bandwidth
    }

    pub fn cost(&self, method: Method, nodes: f64) -> Cost {
        let local = self.unknowns / (nodes * self.cores_per_node);
        let height = self.tree_height(nodes);
        let nu = self.fill * if method.base() == Method::Fgmres { self.restart } else { self.directions };

        let pass = local * self.flop;
        let axpy = 2.0 * pass;
        let maxpy = nu * axpy;
        let dot = axpy + height * self.flop;
        let sum = |words: f64| 2.0 * height * (self.startup + words * self.word_time());
        let halo = 6.0 * (self.startup + (self.unknowns / nodes).powf(2.0 / 3.0) * self.word_time());
        let product = halo.max(self.nonzeros * axpy);
        // The paper gives no formula. This is one halo exchange, then Jacobi-CG on a cube grown by one layer,
        // each step of which is a product, three updates, two inner products and a scaling.
        let grown = (local.cbrt() + 2.0).powi(3);
        let preconditioner = halo + self.inner_iterations * (2.0 * self.nonzeros + 11.0) * grown * self.flop;
        let both = product + preconditioner;
        let behind = |words: f64, work: f64| sum(words) - work.min(self.overlap * sum(words));

        let (vector_work, exposed_reduction) = match method {
            Method::Fcg => (2.0 * axpy + maxpy + (nu + 2.0) * dot, sum(nu + 1.0) + sum(1.0)),
            Method::Gcr => (2.0 * axpy + maxpy + (nu + 2.0) * dot, sum(nu) + sum(2.0)),
            Method::PipeFcg | Method::PipeGcrW => {
                (5.0 * axpy + 4.0 * maxpy + (nu + 2.0) * dot, behind(nu + 2.0, both + axpy))
            }
            Method::PipeGcr => (4.0 * axpy + 3.0 * maxpy + (nu + 2.0) * dot, behind(nu + 2.0, preconditioner + axpy)),
            Method::Fgmres => (maxpy + pass + (nu + 1.0) * dot, sum(nu) + sum(1.0)),
            Method::PipeFgmres => (4.0 * maxpy + (nu + 5.0) * pass + (nu + 2.0) * dot, behind(nu + 2.0, both)),
            // The fused kernels with no coefficient negligible, their terms counted as the paper counts.
            Method::FusedFcg | Method::FusedGcr => {
                (8.0 * axpy + 4.0 * maxpy + (nu + 6.0) * dot, behind(nu + 6.0, both))
            }
            Method::FusedFgmres => (3.0 * axpy + 2.0 * maxpy + (nu + 2.0) * dot, behind(nu + 2.0, both)),
            // Beside the history, a vector meets the earlier ones of its block: half of them on average.
            Method::SStepFcg => {
                let met = nu + (self.steps - 1.0) / 2.0;
                ((4.0 + 2.0 * met) * axpy + (met + 3.0) * dot, sum(self.steps * (met + 3.0)) / self.steps)
            }
            Method::SStepFgmres => {
                let met = nu + (self.steps - 1.0) / 2.0;
                ((2.0 + met) * axpy + (met + 1.0) * dot, sum(self.steps * (met + 1.0)) / self.steps)
            }
        };
        Cost { computation: vector_work + both, exposed_reduction }
    }

    /// The fewest nodes, up to `most`, on which `method` is quicker than its base method.
    pub fn crossover(&self, method: Method, most: u64) -> Option<u64> {
        first_count(most, |nodes| self.cost(method, nodes).total() < self.cost(method.base(), nodes).total())
    }

    /// The fewest nodes, up to `most`, on which `method` waits for a reduction.
    pub fn first_exposure(&self, method: Method, most: u64) -> Option<u64> {
        first_count(most, |nodes| self.cost(method, nodes).exposed_reduction > 0.0)
    }
}

/// Costs jump with the height of the tree, so this scans in steps of a percent, and bisects only within one.
fn first_count(most: u64, holds: impl Fn(f64) -> bool) -> Option<u64> {
    let (mut low, mut high) = (0, 1);
    while !holds(high as f64) {
        (low, high) = (high, (high < most).then(|| (high + 1 + high / 100).min(most))?);
    }
    while high - low > 1 {
        let middle = low.midpoint(high);
        if holds(middle as f64) { high = middle } else { low = middle }
    }
    Some(high)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// On 8 nodes: 8 unknowns per core, 64 per node, and a tree of height 3. So an update takes 16, a multiple
    /// update 64 (ν = 4), a dot 19, a halo 6 (1000 + 16 × 2) = 6192, which is the product too, and the
    /// preconditioner 6192 + 2 × 17 × 64 = 8368. A reduction of m words takes 6000 + 12 m.
    const SMALL: Parameters = Parameters {
        cores_per_node: 8.0,
        word_bytes: 8.0,
        bandwidth: 4.0,
        radix: 2.0,
        startup: 1000.0,
        flop: 1.0,
        overlap: 1.0,
        unknowns: 512.0,
        nonzeros: 3.0,
        directions: 8.0,
        restart: 8.0,
        fill: 0.5,
        inner_iterations: 2.0,
        steps: 3.0,
    };

    fn assert_cost(cost: Cost, computation: f64, exposed: f64) {
        assert!(
            (cost.computation - computation).abs() < 1e-6 && (cost.exposed_reduction - exposed).abs() < 1e-6,
            "{cost:?}"
        );
    }

    #[test]
    fn costs_match_a_calculation_on_paper() {
        for (method, vector_work, exposed) in [
            (Method::Fcg, 32 + 64 + 114, 6060 + 6012),
            (Method::PipeFcg, 64 + 256 + 114 + 16, 0),
            (Method::Gcr, 32 + 64 + 114, 6048 + 6024),
            (Method::PipeGcr, 48 + 192 + 114 + 16, 0),
            (Method::PipeGcrW, 64 + 256 + 114 + 16, 0),
            (Method::Fgmres, 64 + 8 + 95, 6048 + 6012),
            (Method::PipeFgmres, 64 + 192 + 72 + 114, 0),
            (Method::FusedFcg, 128 + 256 + 190, 0),
            (Method::FusedFgmres, 48 + 128 + 114, 0),
            (Method::SStepFcg, 224 + 152, (6000 + 12 * 24) / 3),
            (Method::SStepFgmres, 112 + 114, (6000 + 12 * 18) / 3),
        ] {
            assert_cost(SMALL.cost(method, 8.0), f64::from(vector_work + 6192 + 8368), f64::from(exposed));
        }
    }

    #[test]
    fn a_sum_is_exposed_beyond_the_work_that_overlaps_it() {
        // On 512 nodes of one core with one unknown each, a reduction of 6 words takes 18 × 1012 = 18216, a halo 6012,
        // the preconditioner 6012 + 2 × 17 × 27 = 6930, and an update 2.
        let tall = Parameters { cores_per_node: 1.0, ..SMALL };
        let exposed = |method| tall.cost(method, 512.0).exposed_reduction.round();
        assert_eq!(exposed(Method::PipeFcg), 18216.0 - 6012.0 - 6930.0 - 2.0);
        assert_eq!(exposed(Method::PipeGcr), 18216.0 - 6930.0 - 2.0);
        assert_eq!(exposed(Method::PipeFgmres), 18216.0 - 6012.0 - 6930.0);
        assert_cost(Parameters { overlap: 0.25, ..SMALL }.cost(Method::PipeFcg, 8.0), 15010.0, 0.75 * 6072.0);
    }

    #[test]
    fn the_search_finds_the_first_count() {
        assert_eq!(first_count(1 << 20, |nodes| nodes >= 77_777.0), Some(77_777));
        assert_eq!(first_count(10, |_| true), Some(1));
        assert_eq!(first_count(1000, |nodes| nodes > 1000.0), None);
    }
}
