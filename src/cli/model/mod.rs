//! `pipeflex model`

mod cost;

use crate::answer::Answer;
use crate::values::{duration, positive, share};
use cost::{Method, Parameters};
use pipeflex::support::plot::{Chart, Line};
use pipeflex::{Error, Petsc, Result};
use serde_json::{Map, Value, json};
use std::path::{Path, PathBuf};

/// The defaults are the paper's exascale machine and problem.
#[derive(clap::Args)]
pub struct Arguments {
    /// Take the cores per node, latency, flop time and overlap from the output of `pipeflex probe --json`
    #[arg(long, value_name = "FILE")]
    probe: Option<PathBuf>,
    /// The largest node count
    #[arg(long, value_name = "N", default_value_t = 1 << 20, value_parser = clap::value_parser!(u64).range(1..=1 << 40))]
    nodes: u64,
    /// Cores in a node [default: 1024]
    #[arg(long, value_name = "N", value_parser = positive)]
    cores_per_node: Option<f64>,
    /// Start-up time of one message [default: 1us]
    #[arg(long, value_name = "TIME", value_parser = duration)]
    latency: Option<f64>,
    /// Time of one flop on one core [default: 2^30/10^18]
    #[arg(long, value_name = "SECONDS", value_parser = positive)]
    flop_time: Option<f64>,
    /// The share of a reduction that MPI can hide [default: 1]
    #[arg(long, value_name = "SHARE", value_parser = share)]
    overlap: Option<f64>,
    /// Bytes per second between nodes
    #[arg(long, default_value = "1e11", value_parser = positive)]
    bandwidth: f64,
    /// Bytes in a word
    #[arg(long, value_name = "N", default_value_t = 32.0, value_parser = positive)]
    word_bytes: f64,
    /// Branches at each level of the reduction tree
    #[arg(long, value_name = "N", default_value_t = 8, value_parser = clap::value_parser!(u32).range(2..))]
    radix: u32,
    /// Size of the system
    #[arg(long, value_name = "N", default_value = "8e9", value_parser = positive)]
    unknowns: f64,
    /// Entries in a row of the matrix
    #[arg(long, value_name = "N", default_value_t = 7.0, value_parser = positive)]
    nonzeros: f64,
    /// History of FCG and GCR
    #[arg(long, value_name = "N", default_value_t = 30.0, value_parser = positive)]
    directions: f64,
    /// History of FGMRES
    #[arg(long, value_name = "N", default_value_t = 30.0, value_parser = positive)]
    restart: f64,
    /// The share of the history that an average iteration uses
    #[arg(long, value_name = "SHARE", default_value_t = 0.8, value_parser = share)]
    fill: f64,
    /// Jacobi-CG steps in the preconditioner
    #[arg(long, value_name = "N", default_value_t = 5)]
    inner_iterations: u32,
    /// Iterations of the s-step methods that share a reduction
    #[arg(long, value_name = "S", default_value_t = 8, value_parser = clap::value_parser!(u32).range(1..=16))]
    steps: u32,
    /// The directory for model-time.svg and model-split.svg
    #[arg(long, value_name = "DIR", default_value = ".")]
    plots: PathBuf,
}

impl Arguments {
    fn parameters(&self) -> Result<Parameters> {
        let mut parameters = Parameters {
            cores_per_node: 1024.0,
            startup: 1e-6,
            flop: f64::from(1 << 30) / 1e18,
            overlap: 1.0,
            word_bytes: self.word_bytes,
            bandwidth: self.bandwidth,
            radix: self.radix.into(),
            unknowns: self.unknowns,
            nonzeros: self.nonzeros,
            directions: self.directions,
            restart: self.restart,
            fill: self.fill,
            inner_iterations: self.inner_iterations.into(),
            steps: self.steps.into(),
        };
        if let Some(path) = &self.probe {
            parameters =
                measured(parameters, path).map_err(|cause| Error::other(format!("{}: {cause}", path.display())))?;
        }
        Ok(Parameters {
            cores_per_node: self.cores_per_node.unwrap_or(parameters.cores_per_node),
            startup: self.latency.unwrap_or(parameters.startup),
            flop: self.flop_time.unwrap_or(parameters.flop),
            overlap: self.overlap.unwrap_or(parameters.overlap),
            ..parameters
        })
    }
}

fn measured(parameters: Parameters, path: &Path) -> std::result::Result<Parameters, Box<dyn std::error::Error>> {
    let text = std::fs::read_to_string(path)?;
    let probe: Value = serde_json::from_str(text.trim_start_matches('\u{feff}'))?;
    let number = |pointer: &str, least: f64| {
        let value = probe.pointer(pointer).and_then(Value::as_f64).filter(|&value| value >= least);
        value.ok_or_else(|| {
            format!("this is not the output of `pipeflex probe --json`: {pointer} is missing or too small")
        })
    };
    let nodes = number("/nodes", 1.0)?;
    // The start-up time at which the model's reduction takes what the probe measured.
    let message = number("/seconds/sum/max", 0.0)? / (2.0 * parameters.tree_height(nodes).max(1.0));
    Ok(Parameters {
        cores_per_node: number("/ranks", 1.0)? / nodes,
        startup: (message - number("/values", 0.0)? * parameters.word_time()).max(0.0),
        flop: number("/seconds_per_flop", 0.0)?,
        overlap: number("/hidden_share", 0.0)?.min(1.0),
        ..parameters
    })
}

/// 1, `factor`, `factor`², and so on, ending with `most`.
fn node_counts(most: u64, factor: f64) -> Vec<u64> {
    let powers = std::iter::successors(Some(1.0), |count| Some(count * factor)).map(|count: f64| count.round() as u64);
    let mut counts: Vec<_> = powers.take_while(|&count| count < most).chain([most]).collect();
    counts.dedup();
    counts
}

pub fn run(petsc: &Petsc, arguments: &Arguments) -> Result<Answer> {
    let world = petsc.world();
    let (parameters, most) = (world.agree(arguments.parameters())?, arguments.nodes);
    let plots = ["time", "split"].map(|name| arguments.plots.join(format!("model-{name}.svg")));
    world.agree(if world.rank() == 0 { plot(&parameters, most, &plots) } else { Ok(()) })?;

    let mut text = table(&parameters, most);
    text += &format!("\nPlots: {} and {}\n", plots[0].display(), plots[1].display());

    let counts = node_counts(most, 2.0);
    let pipelined = |value: &dyn Fn(Method) -> Option<u64>| -> Map<_, _> {
        Method::ALL
            .into_iter()
            .filter(|method| method.base() != *method)
            .map(|method| (method.name().into(), json!(value(method))))
            .collect()
    };
    let series = |method: Method| {
        let part = |part: fn(cost::Cost) -> f64| {
            counts.iter().map(|&nodes| part(parameters.cost(method, nodes as f64))).collect::<Vec<_>>()
        };
        let parts = json!({
            "total": part(cost::Cost::total),
            "computation": part(|cost| cost.computation),
            "exposed_reduction": part(|cost| cost.exposed_reduction),
        });
        (method.name().to_owned(), parts)
    };
    let json = json!({
        "parameters": {
            "cores_per_node": parameters.cores_per_node,
            "latency_seconds": parameters.startup,
            "flop_time": parameters.flop,
            "overlap": parameters.overlap,
            "bandwidth": parameters.bandwidth,
            "word_bytes": parameters.word_bytes,
            "radix": parameters.radix,
            "unknowns": parameters.unknowns,
            "nonzeros": parameters.nonzeros,
            "directions": parameters.directions,
            "restart": parameters.restart,
            "fill": parameters.fill,
            "inner_iterations": parameters.inner_iterations,
            "steps": parameters.steps,
        },
        "crossover_nodes": pipelined(&|method| parameters.crossover(method, most)),
        "first_exposed_nodes": pipelined(&|method| parameters.first_exposure(method, most)),
        "nodes": counts,
        "seconds_per_iteration": Method::ALL.into_iter().map(series).collect::<Map<_, _>>(),
        "plots": plots.map(|path| path.display().to_string()),
    });
    Ok(Answer { text, json, converged: true })
}

fn table(parameters: &Parameters, most: u64) -> String {
    let counts = node_counts(most, 4.0);
    let counts = &counts[counts.len().saturating_sub(5)..];
    let mut text = format!("Microseconds per iteration, as computation + exposed reduction\n\n{:<17}", "nodes");
    text.extend(counts.iter().map(|nodes| format!("{nodes:>16}")));
    text += "   crossover\n";
    for method in Method::ALL {
        text += &format!("{:<17}", method.name());
        for cost in counts.iter().map(|&nodes| parameters.cost(method, nodes as f64)) {
            text += &format!("{:>16}", format!(" {:.1} + {:.1}", cost.computation * 1e6, cost.exposed_reduction * 1e6));
        }
        if method.base() != method {
            text +=
                &format!("{:>12}", parameters.crossover(method, most).map_or("none".into(), |nodes| nodes.to_string()));
        }
        text += "\n";
    }
    text + "\nFrom the crossover on, a method is quicker than its base method. The fused and s-step rows are pipeflex's.\n"
}

fn plot(parameters: &Parameters, most: u64, [time, split]: &[PathBuf; 2]) -> Result<()> {
    let counts: Vec<_> = node_counts(most, 1.1).into_iter().filter(|&nodes| nodes >= most / 1024).collect();
    let line = |label: String, (family, stroke), method, part: fn(cost::Cost) -> f64| {
        let points =
            counts.iter().map(|&nodes| (nodes as f64, 1e6 * part(parameters.cost(method, nodes as f64)))).collect();
        Line { label, family, stroke, points }
    };
    let save = |path, title, lines| {
        Chart { title, x_label: "nodes", y_label: "µs per iteration", logarithmic_x: true, lines }.save(path)
    };

    let styles = [(0, 2), (0, 1), (0, 0), (1, 2), (1, 3), (1, 1), (1, 0), (2, 2), (2, 1), (2, 0), (0, 4), (2, 4)];
    let totals = Method::ALL
        .into_iter()
        .zip(styles)
        .map(|(method, style)| line(method.name().into(), style, method, cost::Cost::total));
    save(time, "Modelled time per iteration", totals.collect())?;
    let parts = [Method::Fcg, Method::PipeFcg].into_iter().enumerate().flat_map(|(family, method)| {
        [
            line(format!("{} computation", method.name()), (family, 0), method, |cost| cost.computation),
            line(format!("{} exposed reduction", method.name()), (family, 1), method, |cost| cost.exposed_reduction),
        ]
    });
    save(split, "Modelled computation and exposed reduction", parts.collect())
}
