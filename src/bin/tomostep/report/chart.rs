//! A figure against the iteration, as SVG.

use std::fmt::{Display, Formatter, Result};

use crate::console::brief;

/// The plot's corners within the drawing.
const LEFT: f64 = 84.0;
const RIGHT: f64 = 440.0;
const TOP: f64 = 12.0;
const BOTTOM: f64 = 192.0;
/// More than a drawing of this size can show apart.
const MOST_POINTS: usize = 400;

/// On a logarithmic scale, which leaves out values that are not positive.
pub struct Chart<'a> {
    pub title: &'static str,
    /// The iteration that the first value belongs to.
    pub first: usize,
    pub values: &'a [f64],
}

impl Display for Chart<'_> {
    fn fmt(&self, out: &mut Formatter<'_>) -> Result {
        let is_shown = |(_, value): &(usize, &f64)| value.is_normal() && **value > 0.0;
        let points = (self.first..).zip(self.values).filter(is_shown);
        let points: Vec<_> = points.map(|(iteration, value)| (iteration, value.log10())).collect();
        let Some(&(last, _)) = points.last() else { return Ok(()) };
        let heights = || points.iter().map(|point| point.1);
        let low = heights().fold(f64::MAX, f64::min).floor();
        let high = heights().fold(f64::MIN, f64::max).ceil().max(low + 1.0);
        let span = (last - self.first).max(1);
        let x = |iteration: usize| {
            LEFT + (RIGHT - LEFT) * (iteration - self.first) as f64 / span as f64
        };
        let y = |decade: f64| BOTTOM - (BOTTOM - TOP) * (decade - low) / (high - low);

        let title = self.title;
        write!(out, r#"<figure><svg viewBox="0 0 460 236" role="img" aria-label="{title}">"#)?;
        for decade in (low as i32..=high as i32).step_by(((high - low) / 6.0).ceil() as usize) {
            let (y, label) = (y(decade.into()), brief(10f64.powi(decade)));
            write!(out, r#"<path class="grid" d="M{LEFT} {y:.1}H{RIGHT}"/>"#)?;
            write!(
                out,
                r#"<text x="{}" y="{:.1}" text-anchor="end">{label}</text>"#,
                LEFT - 8.0,
                y + 4.0
            )?;
        }
        for iteration in (self.first..=last).step_by(span.div_ceil(8)) {
            write!(
                out,
                r#"<text x="{:.1}" y="210" text-anchor="middle">{iteration}</text>"#,
                x(iteration)
            )?;
        }
        write!(
            out,
            r#"<text x="{}" y="230" text-anchor="middle">iteration</text>"#,
            (LEFT + RIGHT) / 2.0
        )?;
        write!(out, r#"<polyline points=""#)?;
        for &(iteration, decade) in
            points.iter().step_by(points.len().div_ceil(MOST_POINTS)).chain(points.last())
        {
            write!(out, "{:.1},{:.1} ", x(iteration), y(decade))?;
        }
        write!(out, r#""/></svg><figcaption>{title}</figcaption></figure>"#)
    }
}
