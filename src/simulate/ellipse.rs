//! The shape that phantoms are made of: its strip integrals and its pixels.

use tomostep_geometry::{Grid, Scanner};

/// An ellipsoid with its axes along x, y and z, and the attenuation that it adds.
#[derive(Clone, Copy)]
pub(super) struct Ellipsoid {
    pub center: [f64; 3],
    pub radii: [f64; 3],
    pub attenuation: f64,
}

pub(super) struct Ellipse {
    center: [f64; 2],
    radii: [f64; 2],
    attenuation: f64,
}

impl Ellipsoid {
    pub fn section(&self, height: f64) -> Option<Ellipse> {
        let ([x, y, z], [a, b, c]) = (self.center, self.radii);
        let shrink = (1.0 - ((height - z) / c).powi(2)).sqrt();
        let radii = [a * shrink, b * shrink];
        (shrink > 0.0).then_some(Ellipse { center: [x, y], radii, attenuation: self.attenuation })
    }
}

/// The line `x cos + y sin = t`.
#[derive(Clone, Copy)]
struct Ray {
    cos: f64,
    sin: f64,
    t: f64,
}

/// Fills one row of one view with line integrals, averaged over each channel's strip.
pub(super) fn project(
    ellipses: &[Ellipse],
    scanner: &Scanner,
    view: usize,
    row: usize,
    out: &mut [f64],
) {
    let ray = |channel: f64| {
        let (turn, t) = scanner.ray(channel - scanner.center_of_row(row));
        let (sin, cos) = (scanner.angles[view] + turn).sin_cos();
        Ray { cos, sin, t }
    };
    for (channel, line) in out.iter_mut().enumerate() {
        let edges = [-0.5, 0.5].map(|side| ray(channel as f64 + side * scanner.strip_width));
        *line = ellipses.iter().map(|ellipse| ellipse.strip_integral(edges)).sum();
    }
}

impl Ellipse {
    fn strip_integral(&self, edges: [Ray; 2]) -> f64 {
        let ([x, y], [a, b]) = (self.center, self.radii);
        let [low, high] = edges.map(|ray| ray.t - x * ray.cos - y * ray.sin);
        if low >= a.max(b) || high <= -a.max(b) {
            return 0.0;
        }
        let reach = |ray: Ray| ((a * ray.cos).powi(2) + (b * ray.sin).powi(2)).sqrt();
        let reach = (reach(edges[0]) + reach(edges[1])) / 2.0;
        let area_below = |distance: f64| {
            let u = (distance / reach).clamp(-1.0, 1.0);
            a * b * (u * (1.0 - u * u).sqrt() + u.asin())
        };
        self.attenuation * (area_below(high) - area_below(low)) / (high - low)
    }

    /// Adds the ellipse to a slice, each pixel by the share of it that is covered.
    pub fn draw(&self, grid: &Grid, slice: &mut [f32]) {
        const LINES: usize = 16;
        let ([x, y], [a, b]) = (self.center, self.radii);
        let column_edge = |x: f64| (x - grid.origin[0]) / grid.pixel_size + 0.5;
        for line in 0..grid.rows * LINES {
            let line_y = grid.position((line as f64 + 0.5) / LINES as f64 - 0.5, 0.0)[1];
            let half_chord = a * (1.0 - ((line_y - y) / b).powi(2)).max(0.0).sqrt();
            let (left, right) = (column_edge(x - half_chord), column_edge(x + half_chord));
            for column in left as usize..(right.ceil() as usize).min(grid.columns) {
                let covered = right.min(column as f64 + 1.0) - left.max(column as f64);
                slice[line / LINES * grid.columns + column] +=
                    (self.attenuation * covered / LINES as f64) as f32;
            }
        }
    }
}
