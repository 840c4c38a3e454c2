//! What an image is judged by: the residual that it leaves, and the same scan by FBP.

use tomostep_base::Result;
use tomostep_options::AUTO;
use tomostep_options::choices::Solver;
use tomostep_options::table::{BITS, CROP_COLUMNS, CROP_ROWS, CROP_SLICES, RESUME, WINDOW};

use super::{Data, Session};

impl Session {
    /// Each ray's residual in units of its noise, as (view, channel), in the middle one of the rows
    /// that are read. NaN where a ray has no weight. `None` if the model has no rays.
    #[doc(hidden)]
    pub fn residual_sinogram(&mut self) -> Result<Option<Vec<f32>>> {
        Ok(self.prepared()?.0.engine.lock().residual_sinogram())
    }

    /// A session with the same options and canceller, for the whole volume of `data` by FBP.
    #[doc(hidden)]
    pub fn by_fbp(&self, data: &Data) -> Result<Self> {
        let mut session = Self::new(&self.geometry, data)?;
        (session.given, session.canceller) = (self.given.clone(), self.canceller());
        session.given.choose(Solver::Fbp);
        for key in [BITS, WINDOW, CROP_SLICES, CROP_ROWS, CROP_COLUMNS, RESUME] {
            session.given.set_text(key, AUTO)?;
        }
        Ok(session)
    }
}
