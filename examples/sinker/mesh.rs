//! The viscous block of the Stokes equations, ∫ 2 η ε(u) : ε(v) = ∫ ρ g · v, in Q2 elements on the unit cube.
//!
//! The top is a free surface, and the other faces are free-slip walls. Constrained unknowns stay in the
//! system, decoupled. Viscosity and density are sampled at the 27 Gauss points of each element.

use pipeflex::{Comm, Matrix, Result, Vector, real};
use std::ops::Range;

const RADIUS: f64 = 0.25;
const SPHERE_VISCOSITY: f64 = 100.0;
const SPHERE_DENSITY: f64 = 1.2;
const UP: usize = 2;

type Index = [usize; 3];

/// A Gauss point of the reference element, the unit cube.
struct GaussPoint {
    position: [f64; 3],
    weight: f64,
    values: Vec<f64>,
    gradients: Vec<[f64; 3]>,
}

/// Each rank has whole layers of elements.
pub struct Mesh<'p> {
    comm: Comm<'p>,
    pub elements: usize,
    gauss: Vec<GaussPoint>,
}

/// The indices of a box, the first running fastest.
fn indices([xs, ys, zs]: [Range<usize>; 3]) -> impl Iterator<Item = Index> {
    zs.flat_map(move |z| {
        let xs = xs.clone();
        ys.clone().flat_map(move |y| xs.clone().map(move |x| [x, y, z]))
    })
}

fn three_cubed() -> impl Iterator<Item = Index> {
    indices([0..3, 0..3, 0..3])
}

impl GaussPoint {
    fn new(index: Index) -> Self {
        let position = index.map(|k| 0.5 + (k as f64 - 1.0) * 0.15_f64.sqrt());
        // The quadratics that are 1 at one of 0, ½ and 1, and their slopes.
        let basis = position.map(|t| [(1.0 - t) * (1.0 - 2.0 * t), 4.0 * t * (1.0 - t), t * (2.0 * t - 1.0)]);
        let slopes = position.map(|t| [4.0 * t - 3.0, 4.0 - 8.0 * t, 4.0 * t - 1.0]);
        let product = |node: Index, derived: Option<usize>| -> f64 {
            (0..3).map(|axis| if derived == Some(axis) { slopes } else { basis }[axis][node[axis]]).product()
        };
        Self {
            position,
            weight: index.iter().map(|&k| [5.0, 8.0, 5.0][k] / 18.0).product(),
            values: three_cubed().map(|node| product(node, None)).collect(),
            gradients: three_cubed().map(|node| [0, 1, 2].map(|axis| product(node, Some(axis)))).collect(),
        }
    }
}

impl<'p> Mesh<'p> {
    pub fn new(comm: Comm<'p>, elements: usize) -> Self {
        Self { comm, elements, gauss: three_cubed().map(GaussPoint::new).collect() }
    }

    fn nodes_per_edge(&self) -> usize {
        2 * self.elements + 1
    }

    fn unknown(&self, [x, y, z]: Index, component: usize) -> usize {
        3 * (x + self.nodes_per_edge() * (y + self.nodes_per_edge() * z)) + component
    }

    fn is_constrained(&self, node: Index, component: usize) -> bool {
        node[component] == 0 || (node[component] == 2 * self.elements && component != UP)
    }

    /// The nodes along an axis that `elements` own: each its lower two, and the last all three.
    fn nodes_of(&self, elements: Range<usize>) -> Range<usize> {
        let start = |element| 2 * element + usize::from(element == self.elements);
        start(elements.start)..start(elements.end)
    }

    /// The unknowns of each element on this rank.
    pub fn subdomains(&self) -> Vec<Vec<usize>> {
        let unknowns = |element: Index| {
            let nodes = indices(element.map(|k| self.nodes_of(k..k + 1)));
            nodes.flat_map(|node| [0, 1, 2].map(|component| self.unknown(node, component))).collect()
        };
        indices([0..self.elements, 0..self.elements, self.comm.share(self.elements)]).map(unknowns).collect()
    }

    /// The row of an element's matrix for its node `a` and a component, and that entry of its load.
    fn element_row(&self, element: Index, a: usize, component: usize) -> ([[f64; 3]; 27], f64) {
        let h = 1.0 / self.elements as f64;
        let (mut row, mut load) = ([[0.0; 3]; 27], 0.0);
        for point in &self.gauss {
            let offsets = (0..3).map(|axis| (element[axis] as f64 + point.position[axis]) * h - 0.5);
            let inside = offsets.map(|offset| offset * offset).sum::<f64>() < RADIUS * RADIUS;
            let (viscosity, density) = if inside { (SPHERE_VISCOSITY, SPHERE_DENSITY) } else { (1.0, 1.0) };
            if component == UP {
                load -= point.weight * h.powi(3) * density * point.values[a];
            }
            let test = point.gradients[a].map(|slope| slope * point.weight * h * viscosity);
            for (entries, trial) in row.iter_mut().zip(&point.gradients) {
                entries[component] += (0..3).map(|axis| test[axis] * trial[axis]).sum::<f64>();
                entries.iter_mut().zip(test).for_each(|(entry, slope)| *entry += slope * trial[component]);
            }
        }
        (row, load)
    }

    pub fn assemble(&self) -> Result<(Matrix<'p>, Vector<'p>)> {
        let (mut offsets, mut columns, mut values, mut loads) = (vec![0], Vec::new(), Vec::new(), Vec::new());
        let edge = self.nodes_per_edge();
        let nodes = indices([0..edge, 0..edge, self.nodes_of(self.comm.share(self.elements))]);
        for (node, component) in nodes.flat_map(|node| [(node, 0), (node, 1), (node, 2)]) {
            let mut total_load = 0.0;
            for element in indices(node.map(|k| k.saturating_sub(1) / 2..(k / 2 + 1).min(self.elements))) {
                let [x, y, z] = [0, 1, 2].map(|axis| node[axis] - 2 * element[axis]);
                let (row, load) = self.element_row(element, x + 3 * y + 9 * z, component);
                total_load += load;
                for (other, entries) in indices(element.map(|k| 2 * k..2 * k + 3)).zip(row) {
                    for (other_component, entry) in entries.into_iter().enumerate() {
                        let coupled =
                            !self.is_constrained(node, component) && !self.is_constrained(other, other_component);
                        if coupled || (other, other_component) == (node, component) {
                            columns.push(self.unknown(other, other_component));
                            values.push(real(entry));
                        }
                    }
                }
            }
            offsets.push(values.len());
            loads.push(real(if self.is_constrained(node, component) { 0.0 } else { total_load }));
        }
        Ok((
            Matrix::from_csr(self.comm, 3 * edge.pow(3), &offsets, &columns, &values)?,
            Vector::from_local(self.comm, &loads)?,
        ))
    }
}
