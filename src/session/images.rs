//! Images and measurements into and out of a prepared session.

use tomostep_base::{Result, ensure, error};
use tomostep_solver::StopToken;

use super::Session;
use super::run::Run;

impl Session {
    /// Copies the present image out, as (slice, row, column) in C order.
    pub fn read_image(&mut self, out: &mut [f32]) -> Result<()> {
        self.run_for_image(out.len())?.engine.lock().read_image(out);
        Ok(())
    }

    /// Replaces the image, and starts the run again from it.
    pub fn set_image(&mut self, image: &[f32]) -> Result<()> {
        let run = self.run_for_image(image.len())?;
        check_finite("image", image)?;
        run.work(|engine| engine.set_image(image))?;
        run.restart(&StopToken::default()).map(drop)
    }

    /// Sets the image toward which the option `proximal-weight` pulls.
    pub fn set_proximal_image(&mut self, image: &[f32]) -> Result<()> {
        let run = self.run_for_image(image.len())?;
        check_finite("proximal image", image)?;
        run.engine.lock().set_proximal_image(image)
    }

    /// Whether the solver labels voxels: `sbo` by segment, `segment` by density.
    pub fn has_labels(&self) -> bool {
        self.run.as_ref().is_some_and(|run| run.engine.lock().has_labels())
    }

    /// Copies each voxel's label out, in the image's order.
    pub fn read_labels(&mut self, out: &mut [u32]) -> Result<()> {
        let run = self.run_for_image(out.len())?;
        ensure!(
            run.engine.lock().has_labels(),
            Unsupported,
            "only the solvers sbo and segment make labels"
        );
        run.work(|engine| {
            engine.read_labels(out);
            Ok(())
        })
    }

    /// The shape of what [`Self::project`] gives: that of the scan, with only the rows that see
    /// the chosen slices.
    pub fn projection_shape(&mut self) -> Result<[usize; 3]> {
        let [views, _, channels] = self.geometry.shape();
        Ok([views, self.plan_without_threads()?.plan.rows().len(), channels])
    }

    /// The line integrals of an image; or, for an optical geometry, the light that it lets through.
    pub fn project(&mut self, image: &[f32], out: &mut [f32]) -> Result<()> {
        check_length("projection", out.len(), self.projection_shape()?)?;
        let run = self.run_for_image(image.len())?;
        check_finite("image", image)?;
        run.work(|engine| engine.project(image, out))
    }

    /// The exact adjoint of [`Self::project`], for a transmission geometry.
    pub fn back_project(&mut self, projections: &[f32], out: &mut [f32]) -> Result<()> {
        check_length("projection", projections.len(), self.projection_shape()?)?;
        let run = self.run_for_image(out.len())?;
        check_finite("projections", projections)?;
        run.work(|engine| engine.back_project(projections, out))
    }

    fn run_for_image(&mut self, length: usize) -> Result<&mut Run> {
        self.prepared()?;
        check_length("image", length, self.shape()?)?;
        Ok(self.prepared()?.0)
    }
}

pub(super) fn check_length(name: &str, length: usize, [a, b, c]: [usize; 3]) -> Result<()> {
    let needed = a * b * c;
    ensure!(
        length == needed,
        Argument,
        "the {name} buffer holds {length} values, not {a} x {b} x {c} = {needed}"
    );
    Ok(())
}

fn check_finite(name: &str, values: &[f32]) -> Result<()> {
    match values.iter().position(|value| !value.is_finite()) {
        Some(index) => Err(error!(Argument, "value {index} of the {name} is {}", values[index])),
        None => Ok(()),
    }
}
