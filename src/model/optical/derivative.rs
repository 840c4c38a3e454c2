//! The derivative of the measurements by the absorption, by reciprocity.
//!
//! With M the equation's matrix, and g and h the fields of a source and of a detector used as a
//! source, a measurement changes by `-h' dM g`. A node's absorption enters M through its own
//! area, and through D on each of its faces:
//!
//! ```text
//! derivative = -area g h + sum over faces of 1.5 D^2 width (g - g_neighbor) (h - h_neighbor)
//! ```

use tomostep_base::simd::*;

use super::diffusion::Diffusion;

impl Diffusion {
    /// Writes one node's column of the derivative at the image last solved for: for each source,
    /// the real parts for all detectors, then the imaginary. Each is scaled by its `weights`.
    #[inline(always)]
    pub fn derivative<S: Simd>(&self, simd: S, node: usize, weights: &[f32], column: &mut [f32]) {
        let (sources, detectors) = (self.setup.sources.len(), self.setup.detectors.len());
        let optodes = sources + detectors;
        let fields = |node: usize| &self.fields[node * 2 * optodes..];
        // dD/dmu is -3 D^2, and a face has the mean D of its two nodes.
        let face_factor = 1.5 * self.setup.diffusivity(self.absorption[node].into()).powi(2);
        let own = fields(node);
        let mut faces = [(own, 0.0); 4];
        for (face, (other, width)) in faces.iter_mut().zip(self.mesh.neighbors(node)) {
            *face = (fields(other), (face_factor * width) as f32);
        }
        let minus_area = -self.mesh.area[node] as f32;

        for first in (0..detectors).step_by(LANES) {
            let count = LANES.min(detectors - first);
            let at = [sources + first, optodes + sources + first];
            let here = [load_padded(simd, &own[at[0]..]), load_padded(simd, &own[at[1]..])];
            let mut differences = [here; 4];
            for (difference, (other, factor)) in differences.iter_mut().zip(faces) {
                for part in 0..2 {
                    difference[part] =
                        (here[part] - load_padded(simd, &other[at[part]..])) * factor;
                }
            }
            for source in 0..sources {
                let (re, im) = (own[source], own[optodes + source]);
                let mut sum = [splat(simd, 0.0); 2];
                add_product(&mut sum, here, re * minus_area, im * minus_area);
                for (difference, (other, _)) in differences.into_iter().zip(faces) {
                    add_product(
                        &mut sum,
                        difference,
                        re - other[source],
                        im - other[optodes + source],
                    );
                }
                for (part, sum) in sum.into_iter().enumerate() {
                    let start = (2 * source + part) * detectors + first;
                    let weighted = sum * load_padded(simd, &weights[start..]);
                    store_clipped(weighted, &mut column[start..start + count]);
                }
            }
        }
    }
}

/// `sum += z (re + j im)`, on real and imaginary parts.
#[inline(always)]
fn add_product<S: Simd>(sum: &mut [Vector<S>; 2], z: [Vector<S>; 2], re: f32, im: f32) {
    sum[0] = z[0].mul_add(re, z[1].mul_add(-im, sum[0]));
    sum[1] = z[0].mul_add(im, z[1].mul_add(re, sum[1]));
}
