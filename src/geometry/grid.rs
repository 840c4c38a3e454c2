//! The voxels of a volume.

use std::ops::Range;

/// Equal slices of square pixels, stored as (slice, row, column) in C order.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Grid {
    pub slices: usize,
    pub rows: usize,
    pub columns: usize,
    pub pixel_size: f64,
    /// The (x, y) of the middle of pixel (0, 0).
    pub origin: [f64; 2],
    /// The distance between slices, and the z of the first.
    pub slice_size: f64,
    pub bottom: f64,
    /// Pixels whose middle is farther than this from the axis stay 0.
    pub support_radius: f64,
}

impl Grid {
    /// A grid of cubes about the origin, with every pixel in its support.
    pub fn centered([slices, rows, columns]: [usize; 3], pixel_size: f64) -> Self {
        let half = |count: usize| (count as f64 - 1.0) / 2.0 * pixel_size;
        let origin = [-half(columns), half(rows)];
        let (slice_size, bottom) = (pixel_size, -half(slices));
        Self {
            slices,
            rows,
            columns,
            pixel_size,
            origin,
            slice_size,
            bottom,
            support_radius: f64::INFINITY,
        }
    }

    /// The same slices, another distance apart, about the height `middle`.
    pub fn stacked(self, slice_size: f64, middle: f64) -> Self {
        Self { slice_size, bottom: middle - (self.slices as f64 - 1.0) / 2.0 * slice_size, ..self }
    }

    /// Some of the slices; the range may run past either end.
    pub fn slab(self, slices: Range<isize>) -> Self {
        Self { slices: slices.len(), bottom: self.height(slices.start as f64), ..self }
    }

    /// The z of a point given by its slice.
    pub fn height(&self, slice: f64) -> f64 {
        self.bottom + slice * self.slice_size
    }

    /// The same grid with the inscribed circle as its support.
    pub fn inscribed(self) -> Self {
        Self { support_radius: self.rows.min(self.columns) as f64 / 2.0 * self.pixel_size, ..self }
    }

    pub fn shape(&self) -> [usize; 3] {
        [self.slices, self.rows, self.columns]
    }

    /// Pixels in one slice.
    pub fn pixels(&self) -> usize {
        self.rows * self.columns
    }

    pub fn voxels(&self) -> usize {
        self.slices * self.pixels()
    }

    /// The (x, y) of a point given by its row and column.
    #[inline]
    pub fn position(&self, row: f64, column: f64) -> [f64; 2] {
        [self.origin[0] + column * self.pixel_size, self.origin[1] - row * self.pixel_size]
    }

    /// The columns of a row that lie in the support.
    #[inline]
    pub fn support(&self, row: usize) -> Range<usize> {
        let y = self.position(row as f64, 0.0)[1];
        let squared = self.support_radius.powi(2) - y * y;
        if squared < 0.0 {
            return 0..0;
        }
        let column = |x: f64| (x - self.origin[0]) / self.pixel_size;
        let end = ((column(squared.sqrt()).floor() + 1.0) as usize).min(self.columns);
        (column(-squared.sqrt()).ceil() as usize).min(end)..end
    }

    /// How far from the axis the support's pixels reach, corners included.
    pub fn reach(&self) -> f64 {
        let [left, top] = self.origin;
        let [right, bottom] = self.position(self.rows as f64 - 1.0, self.columns as f64 - 1.0);
        let corner = left.abs().max(right.abs()).hypot(top.abs().max(bottom.abs()));
        corner.min(self.support_radius) + self.pixel_size * std::f64::consts::FRAC_1_SQRT_2
    }

    /// Sets the pixels outside the support to 0.
    pub fn clear_outside(&self, image: &mut [f32]) {
        for (index, line) in image.chunks_exact_mut(self.columns).enumerate() {
            let inside = self.support(index % self.rows);
            line[..inside.start].fill(0.0);
            line[inside.end..].fill(0.0);
        }
    }
}
