//! Plots, as inline SVG. The library escapes the text in them.

use std::ops::Range;

use maud::{Markup, PreEscaped, html};
use meshbed_model::Unit;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;

use crate::sweep::Mean;

/// Told apart with any colour vision (Okabe and Ito).
const COLOURS: [RGBColor; 3] = [RGBColor(0, 114, 178), RGBColor(230, 159, 0), RGBColor(213, 94, 0)];
const GREY: RGBColor = RGBColor(97, 107, 122);
const SIZE: (u32, u32) = (520, 210);
/// More marks than this are drawn without their numbers.
const MAX_NUMBERED: usize = 20;

type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;
type Drawn = Result<(), Box<dyn std::error::Error>>;

/// A named line of times and values. A missing value breaks it.
pub(super) type Line<'a> = (&'a str, Vec<(f64, Option<f64>)>);

struct Axes<'a> {
    x: Range<f64>,
    x_label: &'a dyn Fn(&f64) -> String,
    x_labels: usize,
    unit: Unit,
    largest: f64,
}

fn plot(caption: Markup, axes: Axes<'_>, draw: impl FnOnce(&mut Chart<'_, '_>) -> Drawn) -> Markup {
    let (mut svg, (size, unit)) = (String::new(), axes.unit.scale(axes.largest));
    let top = if axes.largest > 0.0 { axes.largest * 1.1 } else { size };
    let drawn = (|| -> Drawn {
        let area = SVGBackend::with_string(&mut svg, SIZE).into_drawing_area();
        let mut builder = ChartBuilder::on(&area);
        let builder = builder.margin(10).margin_right(20).x_label_area_size(20).y_label_area_size(70);
        let mut chart = builder.build_cartesian_2d(axes.x, 0.0..top)?;
        chart
            .configure_mesh()
            .disable_x_mesh()
            .max_light_lines(0)
            .bold_line_style(RGBColor(230, 233, 238))
            .axis_style(GREY)
            .label_style(("sans-serif", 14, &GREY))
            .x_labels(axes.x_labels)
            .x_label_formatter(axes.x_label)
            .y_labels(6)
            .y_label_formatter(&|value| format!("{}{unit}", (value / size * 1e4).round() / 1e4))
            .draw()?;
        draw(&mut chart)
    })();
    html! {
        figure {
            figcaption { (caption) }
            @match drawn {
                Ok(()) => (PreEscaped(svg)),
                Err(error) => p.bad { "This plot could not be drawn: " (error) },
            }
        }
    }
}

/// Lines over the time of a run, with a numbered mark at each of `events`.
pub(super) fn over_time(title: &str, unit: Unit, lines: &[Line<'_>], end: f64, events: &[f64]) -> Markup {
    let largest =
        lines.iter().flat_map(|(_, points)| points).filter_map(|&(_, value)| value).fold(0.0, f64::max);
    let caption = html! {
        (title)
        @for ((name, _), RGBColor(r, g, b)) in lines.iter().zip(COLOURS).filter(|_| lines.len() > 1) {
            span { b style={ "color: rgb(" (r) "," (g) "," (b) ")" } { "━ " } (name) }
        }
    };
    let x_label = |time: &f64| format!("{} s", (time * 1e3).round() / 1e3);
    plot(caption, Axes { x: 0.0..end.max(0.001), x_label: &x_label, x_labels: 8, unit, largest }, |chart| {
        let top = chart.y_range().end;
        // Marks too close to tell apart share the number of the first.
        let mut marks: Vec<_> = events.iter().copied().zip(1..).collect();
        marks.dedup_by(|later, earlier| later.0 - earlier.0 < end / 200.0);
        for &(at, number) in &marks {
            chart.draw_series([PathElement::new([(at, 0.0), (at, top)], GREY.mix(0.45))])?;
            if marks.len() <= MAX_NUMBERED {
                chart.draw_series([EmptyElement::at((at, top))
                    + Text::new(
                        number.to_string(),
                        (3, -8),
                        ("sans-serif", 14, &GREY).into_text_style(&(0, 0)),
                    )])?;
            }
        }
        for ((_, points), colour) in lines.iter().zip(COLOURS).rev() {
            for run in points.split(|(_, value)| value.is_none()) {
                let run = run.iter().filter_map(|&(at, value)| Some((at, value?)));
                chart.draw_series([PathElement::new(run.collect::<Vec<_>>(), colour.stroke_width(2))])?;
            }
        }
        Ok(())
    })
}

/// A bar for each mean, with its confidence interval and its label.
pub(super) fn means(title: &str, unit: Unit, labels: &[String], means: &[Option<Mean>]) -> Markup {
    let largest =
        means.iter().flatten().map(|mean| mean.value + mean.margin.unwrap_or(0.0)).fold(0.0, f64::max);
    let x_label = |at: &f64| {
        let bar = (at.round() as usize).checked_sub(1).filter(|_| (at - at.round()).abs() < 1e-6);
        bar.and_then(|bar| labels.get(bar)).cloned().unwrap_or_default()
    };
    let axes = Axes {
        x: 0.4..means.len() as f64 + 0.6,
        x_label: &x_label,
        x_labels: means.len().clamp(2, 16) + 1,
        unit,
        largest,
    };
    plot(html! { (title) }, axes, |chart| {
        for (mean, x) in means.iter().zip((1..).map(f64::from)) {
            let Some(Mean { value, margin, .. }) = *mean else { continue };
            chart.draw_series([Rectangle::new(
                [(x - 0.3, 0.0), (x + 0.3, value)],
                COLOURS[0].mix(0.55).filled(),
            )])?;
            if let Some(margin) = margin {
                let [low, high] = [(value - margin).max(0.0), value + margin];
                let whisker = [
                    (x - 0.08, low),
                    (x + 0.08, low),
                    (x, low),
                    (x, high),
                    (x - 0.08, high),
                    (x + 0.08, high),
                ];
                chart.draw_series([PathElement::new(whisker, BLACK)])?;
            }
        }
        Ok(())
    })
}
