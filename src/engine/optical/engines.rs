//! Prepared optical sessions: one that inverts measurements, and one that only simulates them.

use num_complex::Complex64;
use tomostep_base::{Result, ensure, error};
use tomostep_optical::Diffusion;
use tomostep_options::Options;
use tomostep_options::table::BETA;
use tomostep_solver::optical::Inversion;
use tomostep_solver::{Iteration, StopToken};

use crate::engine::{Engine, Fit};

pub(super) struct Inverting {
    pub inversion: Inversion,
    pub background: f32,
    /// Whether each node has a part in the medium.
    pub inside: Vec<bool>,
    pub missing_pairs: u64,
    /// The nodes in a row.
    pub size: usize,
}

impl Engine for Inverting {
    fn advance(&mut self, stop: &StopToken) -> Result<Option<(Iteration, Fit)>> {
        let iteration = self.inversion.advance(stop);
        Ok(iteration.and_then(|iteration| Some((iteration, self.fit(stop)?))))
    }

    fn fit(&mut self, _: &StopToken) -> Option<Fit> {
        Some(Fit { cost: self.inversion.cost(), misfit: f64::NAN })
    }

    fn retune(&mut self, options: &Options) {
        self.inversion.set_beta(options.value(BETA) as f32);
    }

    fn reset(&mut self, keep_image: bool) -> Result<()> {
        self.inversion.start(|image| {
            if !keep_image {
                image.fill(self.background);
            }
        })
    }

    fn read_image(&self, out: &mut [f32]) {
        self.read_voxels([0; 3], out);
    }

    fn read_voxels(&self, [_, row, column]: [usize; 3], out: &mut [f32]) {
        let nodes = self.inversion.image().iter().zip(&self.inside).skip(row * self.size + column);
        for (out, (value, inside)) in out.iter_mut().zip(nodes) {
            *out = if *inside { *value } else { 0.0 };
        }
    }

    fn set_image(&mut self, given: &[f32]) -> Result<()> {
        // Nodes outside a disc meet only the prior; at 0 they would drag the rim down.
        self.inversion.start(|image| {
            for ((value, given), inside) in image.iter_mut().zip(given).zip(&self.inside) {
                *value = if *inside { given.max(0.0) } else { self.background };
            }
        })
    }

    fn project(&mut self, image: &[f32], out: &mut [f32]) -> Result<()> {
        check_absorption(image)?;
        self.inversion.predict(image, |fluence| write_parts(fluence, out))
    }

    fn doubtful_rays(&self) -> (u64, u64) {
        (0, self.missing_pairs)
    }
}

pub(super) struct Simulating {
    /// The lock is never contended; it lets an engine be shared between threads.
    pub model: std::sync::Mutex<Diffusion>,
}

impl Engine for Simulating {
    fn advance(&mut self, _: &StopToken) -> Result<Option<(Iteration, Fit)>> {
        Err(no_measurements())
    }

    fn fit(&mut self, _: &StopToken) -> Option<Fit> {
        Some(Fit { cost: 0.0, misfit: f64::NAN })
    }

    fn retune(&mut self, _: &Options) {}

    fn reset(&mut self, _keep_image: bool) -> Result<()> {
        Ok(())
    }

    fn read_image(&self, out: &mut [f32]) {
        out.fill(0.0);
    }

    fn read_voxels(&self, _: [usize; 3], out: &mut [f32]) {
        out.fill(0.0);
    }

    fn set_image(&mut self, _: &[f32]) -> Result<()> {
        Err(no_measurements())
    }

    fn project(&mut self, image: &[f32], out: &mut [f32]) -> Result<()> {
        check_absorption(image)?;
        let mut model = tomostep_base::parallel::lock(&self.model);
        model.absorption.copy_from_slice(image);
        model.solve();
        write_parts(&model.fluence, out)
    }
}

fn no_measurements() -> tomostep_base::Error {
    error!(State, "an optical session without measurements can only project")
}

fn check_absorption(image: &[f32]) -> Result<()> {
    match image.iter().position(|value| *value < 0.0) {
        Some(node) => {
            Err(error!(Argument, "the absorption at node {node} is {}, below 0", image[node]))
        }
        None => Ok(()),
    }
}

fn write_parts(fluence: &[Complex64], out: &mut [f32]) -> Result<()> {
    let are_finite = fluence.iter().all(|value| value.is_finite());
    ensure!(
        are_finite,
        Argument,
        "the light through this image is past the range of the arithmetic"
    );
    for (out, value) in out.as_chunks_mut().0.iter_mut().zip(fluence) {
        *out = [value.re as f32, value.im as f32];
    }
    Ok(())
}
