//! Line plots, as SVG.

use plotters::coord::ranged1d::{AsRangedCoord, ValueFormatter};
use plotters::element::DashedPathElement;
use plotters::prelude::*;

/// The size of a plot without its legend, which goes below it.
const SIZE: (u32, u32) = (560, 280);
const LEGEND_MARGIN: usize = 70;
const LEGEND_ROW_HEIGHT: usize = 18;
/// About the width of a letter of the legend.
const LETTER_WIDTH: usize = 7;
const FONT: &str = "sans-serif";
/// Okabe and Ito's colours, which stay apart for the colour-blind.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(60, 60, 60),
];
/// The corners of the marks on a line. Each shape goes with all the colours before the next.
const MARKS: [&[(i32, i32)]; 4] = [
    &[(-3, -1), (-1, -3), (1, -3), (3, -1), (3, 1), (1, 3), (-1, 3), (-3, 1)],
    &[(0, -6), (5, 4), (-5, 4)],
    &[(-4, -4), (4, -4), (4, 4), (-4, 4)],
    &[(0, -6), (6, 0), (0, 6), (-6, 0)],
];
/// Every point is marked on a line that has no more than this many.
const MARKED: usize = 40;
/// About this many points are marked on a longer one.
const SPARSELY_MARKED: usize = 8;

/// A plot of some lines.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Plot {
    /// What it shows.
    pub title: String,
    /// What its horizontal and vertical axes measure.
    pub axes: (String, String),
    /// Whether both axes are logarithmic.
    pub logarithmic: bool,
    /// Its lines.
    pub series: Vec<Series>,
}

/// One line.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Series {
    /// Its name in the legend.
    pub label: String,
    /// Its points, from left to right.
    pub points: Vec<(f64, f64)>,
    /// The spread of some points: where each lies, and its least and greatest value.
    pub bars: Vec<(f64, f64, f64)>,
    /// Whether it is a bound, and no measurement.
    pub dashed: bool,
}

impl Plot {
    /// A plot with no lines.
    pub fn new(title: &str, horizontal: &str, vertical: &str) -> Self {
        Self { title: title.into(), axes: (horizontal.into(), vertical.into()), ..Self::default() }
    }

    /// The line with this label, which is added if it is new.
    pub fn line(&mut self, label: &str) -> &mut Series {
        let known = self.series.iter().position(|series| series.label == label);
        let index = known.unwrap_or_else(|| {
            self.series.push(Series { label: label.into(), ..Series::default() });
            self.series.len() - 1
        });
        &mut self.series[index]
    }

    /// The plot as an `<svg>` element, unless it has no points.
    pub fn svg(&self) -> Option<String> {
        let points = || {
            self.series.iter().flat_map(|series| {
                let ends = series.bars.iter().flat_map(|&(x, least, most)| [(x, least), (x, most)]);
                series.points.iter().copied().chain(ends)
            })
        };
        let left = points().map(|p| p.0).reduce(f64::min)?;
        let right = points().map(|p| p.0).reduce(f64::max)?;
        let bottom = points().map(|p| p.1).reduce(f64::min)?;
        let top = points().map(|p| p.1).reduce(f64::max)?;
        if self.logarithmic && left > 0.0 && bottom > 0.0 {
            // Only powers of ten get labels, and a scale needs two.
            let bottom = 10f64.powf((bottom / 1.1).log10().floor());
            let top = (top * 1.2).max(bottom * 11.0);
            return self
                .draw((left / 1.2..right * 1.2).log_scale().base(2.0), (bottom..top).log_scale());
        }
        let margin = if right > left { (right - left) / 50.0 } else { 1.0 };
        self.draw(left - margin..right + margin, 0.0..top.max(1e-3) * 1.05)
    }

    fn draw<X, Y>(&self, horizontal: X, vertical: Y) -> Option<String>
    where
        X: AsRangedCoord<Value = f64, CoordDescType: ValueFormatter<f64>>,
        Y: AsRangedCoord<Value = f64, CoordDescType: ValueFormatter<f64>>,
    {
        let mut svg = String::new();
        let (places, legend_height) = self.legend();
        let size = (SIZE.0, SIZE.1 + legend_height);
        let whole = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        whole.fill(&WHITE).ok()?;
        let (area, legend) = whole.split_vertically(SIZE.1);
        let mut chart = ChartBuilder::on(&area)
            .caption(&self.title, (FONT, 18))
            .margin(8)
            .x_label_area_size(40)
            .y_label_area_size(62)
            .build_cartesian_2d(horizontal, vertical)
            .ok()?;
        let plain = |number: &f64| ((number * 1e4).round() / 1e4 + 0.0).to_string();
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.08))
            .label_style((FONT, 14))
            .x_labels(8)
            .y_labels(8)
            .x_label_formatter(&|x| if self.can_lie_at(*x) { plain(x) } else { String::new() })
            .y_label_formatter(&plain)
            .x_desc(&self.axes.0)
            .y_desc(&self.axes.1)
            .draw()
            .ok()?;
        for (index, (series, (left, middle))) in self.series.iter().zip(places).enumerate() {
            let colour = COLOURS[index % COLOURS.len()];
            let corners = MARKS[index / COLOURS.len() % MARKS.len()];
            let points = series.points.iter().copied();
            let style = colour.stroke_width(2);
            for &(x, least, most) in &series.bars {
                let thin = colour.stroke_width(1);
                let cap = |y| EmptyElement::at((x, y)) + PathElement::new([(-4, 0), (4, 0)], thin);
                chart.draw_series([PathElement::new([(x, least), (x, most)], thin)]).ok()?;
                chart.draw_series([cap(least), cap(most)]).ok()?;
            }
            let sample = [(left, middle), (left + 22, middle)];
            if series.dashed {
                chart.draw_series(DashedLineSeries::new(points, 5, 5, style)).ok()?;
                legend.draw(&DashedPathElement::new(sample, 5, 5, style)).ok()?;
            } else {
                let count = series.points.len();
                let stride = if count <= MARKED { 1 } else { count / SPARSELY_MARKED };
                let mark = || Polygon::new(corners, colour);
                let marks = points.clone().step_by(stride).map(|at| EmptyElement::at(at) + mark());
                chart.draw_series(LineSeries::new(points, style)).ok()?;
                chart.draw_series(marks).ok()?;
                legend.draw(&PathElement::new(sample, style)).ok()?;
                legend.draw(&(EmptyElement::at((left + 11, middle)) + mark())).ok()?;
            }
            legend.draw_text(&series.label, &(FONT, 14).into(), (left + 28, middle - 5)).ok()?;
        }
        whole.present().ok()?;
        drop((chart, area, legend, whole));
        Some(svg)
    }

    /// Where each line's entry in the legend begins, and the legend's height.
    fn legend(&self) -> (Vec<(i32, i32)>, u32) {
        let width = SIZE.0 as usize;
        let longest = self.series.iter().map(|series| series.label.chars().count()).max();
        let column_width = 36 + LETTER_WIDTH * longest.unwrap_or(0);
        let columns = ((width - LEGEND_MARGIN) / column_width).max(1);
        let place = |index: usize| {
            let row = index / columns;
            let column = index % columns;
            (
                (LEGEND_MARGIN + column * column_width) as i32,
                (row * LEGEND_ROW_HEIGHT + LEGEND_ROW_HEIGHT / 2) as i32,
            )
        };
        let rows = self.series.len().div_ceil(columns);
        ((0..self.series.len()).map(place).collect(), (rows * LEGEND_ROW_HEIGHT) as u32)
    }

    /// Whether a number deserves a label on the horizontal axis: 2.5 processes do not.
    fn can_lie_at(&self, x: f64) -> bool {
        let points = || self.series.iter().flat_map(|series| &series.points);
        let is_whole = |x: f64| (x - x.round()).abs() < 1e-9;
        (x > -1e-9 || points().any(|point| point.0 < 0.0))
            && (is_whole(x) || !points().all(|point| is_whole(point.0)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_short_logarithmic_axis_has_two_labels() {
        let mut plot = Plot { logarithmic: true, ..Plot::new("Time", "processes", "µs") };
        plot.line("scan").points = vec![(2.0, 200.0), (4.0, 300.0)];
        let svg = plot.svg().unwrap();
        assert!(svg.contains("\n100\n") && svg.contains("\n1000\n"), "{svg}");
    }

    #[test]
    fn a_long_legend_gets_room_of_its_own_and_counts_get_whole_labels() {
        let mut plot = Plot::new("Steps", "processes", "steps");
        for line in 0..30 {
            plot.line(&format!("{line:-<50}")).points = vec![(2.0, 10.0), (3.0, 20.0)];
        }
        let svg = plot.svg().unwrap();
        assert!(svg.contains(r#"height="820""#) && svg.contains("\n29---"), "{svg}");
        assert!(svg.contains("\n3\n") && !svg.contains("\n2.4\n"), "{svg}");
    }
}
