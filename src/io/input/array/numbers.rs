//! Datasets that are small enough to read whole.

use hdf5::dataset::Layout;
use tomostep_base::{Result, ensure, error, memory};

use super::Array;
use super::external::External;
use crate::input::axes::spell_shape;
use crate::input::hdf::{Node, raw};
use crate::input::list::Grid;

/// Of angles, image keys or vectors.
const MOST_LISTED: usize = 1 << 22;

impl Node {
    /// The first number of the dataset at a path from here.
    pub fn number_at(&self, path: &str) -> Option<f64> {
        self.find(path)?.numbers().ok()?.first().copied()
    }

    /// Like [`Self::numbers`], with NaN for those that were never stored.
    pub fn stored_numbers(&self) -> Result<Vec<f64>> {
        let mut numbers = self.numbers()?;
        if let Ok(array) = Array::open(self) {
            let axis = array.shape.iter().position(|&length| length > 1).unwrap_or(0);
            let absent = numbers.iter_mut().zip(array.stored_along(axis)).filter(|(_, is)| !is);
            absent.for_each(|(number, _)| *number = f64::NAN);
        }
        Ok(numbers)
    }

    /// A list of numbers, which may be stored as a row or a column.
    pub fn numbers(&self) -> Result<Vec<f64>> {
        let shape = self.dataset()?.get_shape().map_err(|cause| self.failure(cause))?;
        ensure!(
            shape.iter().filter(|&&length| length > 1).count() <= 1,
            Data,
            "{self} has the shape {}, where a list was expected",
            spell_shape(&shape)
        );
        self.all_numbers()
    }

    /// A row for each index along the first axis. It is an error if any was never stored.
    pub fn grid(&self) -> Result<Grid> {
        let (values, shape) = (self.all_numbers()?, self.shape().unwrap_or_default());
        let array = Array::open(self)?;
        let absent = array.stored_along(0).iter().position(|is_stored| !is_stored);
        if let Some(row) = absent.filter(|_| !array.is_constant()) {
            return Err(error!(Data, "row {row} of {self} was never written"));
        }
        Ok(Grid::new(values, shape.iter().skip(1).product()))
    }

    /// In C order, whatever the shape.
    pub fn all_numbers(&self) -> Result<Vec<f64>> {
        let dataset = self.dataset()?;
        let stored = dataset.dtype().map_err(|cause| self.failure(cause))?;
        ensure!(raw::number(&stored).is_some(), Data, "{self} does not hold numbers");
        let shape = dataset.get_shape().map_err(|cause| self.failure(cause))?;
        let count = shape.iter().copied().fold(1, usize::saturating_mul);
        ensure!(
            count <= MOST_LISTED,
            Data,
            "{self} has {count} values; the limit is {MOST_LISTED}"
        );
        self.pipeline(&dataset)?;
        let length = count * stored.size();
        if let Some(external) = External::open(self, &dataset, length as u64)? {
            let mut bytes = memory::filled(length, 0)?;
            external.read(0, &mut bytes)?;
            return raw::convert(&stored, bytes).map_err(|cause| self.failure(cause));
        }
        if dataset.layout() == Layout::Virtual {
            // This fails if a source is missing, which HDF5 would read as zeros.
            Array::open(self)?;
        }
        dataset.read_raw().map_err(|cause| self.failure(cause))
    }
}
