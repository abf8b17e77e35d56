//! Line plots, as SVG.

use plotters::coord::ranged1d::{AsRangedCoord, ValueFormatter};
use plotters::prelude::*;

const SIZE: (u32, u32) = (560, 320);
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
/// Points are marked on lines that have no more than this many.
const MARKED: usize = 40;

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
        let (left, right) =
            (points().map(|p| p.0).reduce(f64::min)?, points().map(|p| p.0).reduce(f64::max)?);
        let (bottom, top) =
            (points().map(|p| p.1).reduce(f64::min)?, points().map(|p| p.1).reduce(f64::max)?);
        // The legend goes above the lines.
        let headroom = 1.0 / (1.0 - (0.06 + 0.065 * self.series.len() as f64).min(0.6));
        if self.logarithmic && left > 0.0 && bottom > 0.0 {
            let (bottom, top) = (bottom / 1.5, top * 1.2);
            let top = bottom * (top / bottom).powf(headroom);
            return self
                .draw((left / 1.2..right * 1.2).log_scale().base(2.0), (bottom..top).log_scale());
        }
        let margin = if right > left { (right - left) / 50.0 } else { 1.0 };
        self.draw(left - margin..right + margin, 0.0..top.max(1e-3) * headroom)
    }

    fn draw<X, Y>(&self, horizontal: X, vertical: Y) -> Option<String>
    where
        X: AsRangedCoord<Value = f64, CoordDescType: ValueFormatter<f64>>,
        Y: AsRangedCoord<Value = f64, CoordDescType: ValueFormatter<f64>>,
    {
        let mut svg = String::new();
        let area = SVGBackend::with_string(&mut svg, SIZE).into_drawing_area();
        area.fill(&WHITE).ok()?;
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
            .x_label_formatter(&plain)
            .y_label_formatter(&plain)
            .x_desc(&self.axes.0)
            .y_desc(&self.axes.1)
            .draw()
            .ok()?;
        for (series, &colour) in self.series.iter().zip(COLOURS.iter().cycle()) {
            let (points, style) = (series.points.clone(), colour.stroke_width(2));
            for &(x, least, most) in &series.bars {
                let thin = colour.stroke_width(1);
                let cap = |y| EmptyElement::at((x, y)) + PathElement::new([(-4, 0), (4, 0)], thin);
                chart.draw_series([PathElement::new([(x, least), (x, most)], thin)]).ok()?;
                chart.draw_series([cap(least), cap(most)]).ok()?;
            }
            let drawn = if series.dashed {
                chart.draw_series(DashedLineSeries::new(points, 5, 5, style))
            } else {
                let marks = if points.len() <= MARKED { 3 } else { 0 };
                chart.draw_series(LineSeries::new(points, style.filled()).point_size(marks))
            };
            drawn
                .ok()?
                .label(&series.label)
                .legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], style));
        }
        let mut legend = chart.configure_series_labels();
        legend
            .position(SeriesLabelPosition::UpperLeft)
            .label_font((FONT, 14))
            .margin(4)
            .draw()
            .ok()?;
        area.present().ok()?;
        drop((chart, area));
        Some(svg)
    }
}
