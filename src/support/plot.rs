//! Line charts as SVG, with a logarithmic vertical axis.

use crate::files::atomic;
use crate::{Error, Result};
use plotters::coord::ranged1d::{AsRangedCoord, ValueFormatter};
use plotters::prelude::*;
use std::io::Write;
use std::ops::Range;
use std::path::Path;

/// Okabe and Ito's colours, which people with any colour vision can tell apart.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
];
/// The width and the length of a dash.
const STROKES: [(u32, i32); 5] = [(3, 0), (2, 9), (1, 0), (2, 2), (4, 5)];
const MOST_POINTS: usize = 500;
const SIZE: (u32, u32) = (900, 480);
const LEGEND_WIDTH: u32 = 210;

pub struct Line {
    pub label: String,
    /// Lines of one family share a colour.
    pub family: usize,
    /// Tells the lines of a family apart: 0 is bold, 1 dashed, 2 thin, 3 dotted, and 4 bold and dashed.
    pub stroke: usize,
    pub points: Vec<(f64, f64)>,
}

pub struct Chart<'a> {
    pub title: &'a str,
    pub x_label: &'a str,
    pub y_label: &'a str,
    pub logarithmic_x: bool,
    pub lines: Vec<Line>,
}

impl Chart<'_> {
    /// Makes the directory too, if it is missing.
    pub fn save(mut self, path: &Path) -> Result<()> {
        for line in &mut self.lines {
            line.points.retain(|&(x, y)| x.is_finite() && y > 1e-300 && y < 1e300);
            let step = line.points.len().div_ceil(MOST_POINTS).max(1);
            line.points = line.points.iter().rev().step_by(step).rev().copied().collect();
        }
        let span = self.span(|point| point.0);
        let mut svg = String::new();
        if self.logarithmic_x { self.draw(span.log_scale(), &mut svg) } else { self.draw(span, &mut svg) }
            .and_then(|()| Ok(path.parent().map_or(Ok(()), std::fs::create_dir_all)?))
            .and_then(|()| Ok(atomic::write(path, |file| file.write_all(svg.as_bytes()))?))
            .map_err(|cause| Error::other(format!("{}: {cause}", path.display())))
    }

    fn span(&self, coordinate: fn(&(f64, f64)) -> f64) -> Range<f64> {
        let values = || self.lines.iter().flat_map(|line| &line.points).map(coordinate);
        let low = values().reduce(f64::min).unwrap_or(1.0);
        low..values().reduce(f64::max).filter(|&high| high > low).unwrap_or(2.0 * low + 1.0)
    }

    fn draw<X>(&self, x_axis: X, svg: &mut String) -> std::result::Result<(), Box<dyn std::error::Error>>
    where
        X: AsRangedCoord<Value = f64, CoordDescType: ValueFormatter<f64>>,
    {
        let page = SVGBackend::with_string(svg, SIZE).into_drawing_area();
        page.fill(&WHITE)?;
        let (left, legend) = page.split_horizontally(SIZE.0 - LEGEND_WIDTH);
        let heights = self.span(|point| point.1);
        let mut chart = ChartBuilder::on(&left)
            .caption(self.title, ("sans-serif", 20))
            .margin(15)
            .x_label_area_size(45)
            .y_label_area_size(70)
            .build_cartesian_2d(x_axis, (heights.start / 1.3..heights.end * 1.3).log_scale())?;
        let mut mesh = chart.configure_mesh();
        mesh.x_desc(self.x_label).y_desc(self.y_label).label_style(("sans-serif", 15)).max_light_lines(0);
        mesh.x_label_formatter(&tick).y_label_formatter(&tick).draw()?;

        for (number, line) in self.lines.iter().enumerate() {
            let (width, dash) = STROKES[line.stroke % STROKES.len()];
            let style = COLOURS[line.family % COLOURS.len()].stroke_width(width);
            let y = 60 + 22 * number as i32;
            let (points, sample) = (line.points.clone(), vec![(0, y), (35, y)]);
            match dash {
                0 => {
                    chart.draw_series(LineSeries::new(points, style))?;
                    legend.draw(&PathElement::new(sample, style))?;
                }
                _ => {
                    chart.draw_series(DashedLineSeries::new(points, dash, 5, style))?;
                    legend.draw(&plotters::element::DashedPathElement::new(sample, dash, 5, style))?;
                }
            }
            legend.draw(&Text::new(line.label.as_str(), (42, y - 6), ("sans-serif", 15)))?;
        }
        Ok(page.present()?)
    }
}

fn tick(value: &f64) -> String {
    let rounded: f64 = format!("{value:.3e}").parse().unwrap_or(*value);
    if rounded == 0.0 || (0.01..1e4).contains(&rounded.abs()) { rounded.to_string() } else { format!("{rounded:e}") }
}
