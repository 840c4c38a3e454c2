//! Which stored axis runs over views, which over rows and which over channels.

use ndarray::{ArrayViewMut3, ArrayViewMutD, Axis};

const VIEW: usize = 0;
const ROW: usize = 1;
const CHANNEL: usize = 2;

/// Axes in the order of storage, each as its place in (view, row, channel).
#[derive(Clone, Debug, PartialEq)]
pub(super) struct AxisOrder(Vec<usize>);

/// Which axes of one dataset make a stack of frames.
#[derive(Clone, Copy)]
pub(super) struct Axes {
    /// For views, rows and channels. The other axes have length 1, but for the first of a series.
    stored: [Option<usize>; 3],
    /// The index along the first axis, if that runs over the scans of a series.
    scan: usize,
}

/// The axes of a frame that the detector stored in reverse.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Flips {
    pub rows: bool,
    pub channels: bool,
}

impl AxisOrder {
    /// Reads our names for axes, and those of Data Exchange such as `y:theta:x`.
    pub fn parse(text: &str) -> Option<Self> {
        let axis = |name: &str| match name.trim().to_lowercase().trim_end_matches('s') {
            "view" | "frame" | "angle" | "projection" | "rotation_angle" => Some(VIEW),
            "row" | "y" | "slice" => Some(ROW),
            "channel" | "x" | "column" => Some(CHANNEL),
            name => name.starts_with("theta").then_some(VIEW),
        };
        let order: Vec<_> = text.split([',', ':']).map(axis).collect::<Option<_>>()?;
        let is_unique = (1..order.len()).all(|at| !order[..at].contains(&order[at]));
        (is_unique && order.contains(&CHANNEL)).then_some(Self(order))
    }

    /// A stack of frames, a sinogram or one row.
    pub fn usual(rank: usize) -> Self {
        Self(match rank {
            1 => vec![CHANNEL],
            2 => vec![VIEW, CHANNEL],
            _ => vec![VIEW, ROW, CHANNEL],
        })
    }

    /// The likely orders of flats and the like that go with counts in this order, best first.
    pub fn companions(&self) -> Vec<Self> {
        let without =
            |order: &Self, axis| Self(order.0.iter().copied().filter(|&a| a != axis).collect());
        let kin = |order: &Self| [order.clone(), without(order, VIEW), without(order, ROW)];
        [kin(self), kin(&Self::usual(3))].into_iter().flatten().chain([Self::usual(1)]).collect()
    }

    /// Fits the order to a shape, passing over axes of length 1 if there are too many. `scan`
    /// chooses from a series.
    pub fn fit(&self, shape: &[usize], scan: Option<usize>) -> Option<Axes> {
        let scan = scan.filter(|&scan| scan < scans_in(shape) && scans_in(shape) > 1);
        let mut kept: Vec<usize> = (usize::from(scan.is_some())..shape.len()).collect();
        while kept.len() > self.0.len() {
            kept.remove(kept.iter().position(|&axis| shape[axis] == 1)?);
        }
        let stored = |axis| self.0.iter().position(|&a| a == axis).map(|at| kept[at]);
        (kept.len() == self.0.len())
            .then(|| Axes { stored: [VIEW, ROW, CHANNEL].map(stored), scan: scan.unwrap_or(0) })
    }
}

impl Axes {
    pub fn of_views(self) -> Option<usize> {
        self.stored[VIEW]
    }

    pub fn of_rows(self) -> Option<usize> {
        self.stored[ROW]
    }

    pub fn shape(self, stored: &[usize]) -> [usize; 3] {
        self.stored.map(|axis| axis.map_or(1, |axis| stored[axis]))
    }

    /// A box, given by its origin and its destination, in the terms of the dataset.
    pub fn as_stored<'a>(
        self,
        rank: usize,
        origin: [usize; 3],
        out: ArrayViewMut3<'a, f32>,
    ) -> (Vec<usize>, ArrayViewMutD<'a, f32>) {
        let mut order = [VIEW, ROW, CHANNEL];
        order.sort_by_key(|&axis| self.stored[axis]);
        let mut out = out.permuted_axes(order).into_dyn();
        // The axes that are not stored have sorted to the front.
        for _ in self.stored.iter().filter(|axis| axis.is_none()) {
            out = out.remove_axis(Axis(0));
        }
        let mut stored_origin = vec![0; rank];
        stored_origin[0] = self.scan;
        for (stored, start) in stored_origin.iter_mut().enumerate() {
            match self.stored.iter().position(|&axis| axis == Some(stored)) {
                Some(axis) => *start = origin[axis],
                None => out.insert_axis_inplace(Axis(stored)),
            }
        }
        (stored_origin, out)
    }
}

/// With more than three axes, the first may run over the scans of a series.
pub(super) fn scans_in(shape: &[usize]) -> usize {
    if shape.len() > 3 { shape[0] } else { 1 }
}

pub(super) fn spell_shape(shape: &[usize]) -> String {
    shape.iter().map(usize::to_string).collect::<Vec<_>>().join(" x ")
}
