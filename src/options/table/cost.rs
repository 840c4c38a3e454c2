//! The cost that a solver minimizes.

use crate::Kind::{Choice, Flag, Number, OneOf};
use crate::choices;

section! {
    300 LIKELIHOOD "likelihood", Session, Choice(choices::Likelihood::NAMES), "auto",
        "The data term. By default Poisson where counts are low enough for the logarithm to bias \
         the image, and quadratic elsewhere.";
    301 PRIOR "prior", Session, Choice(choices::Prior::NAMES), "auto",
        "The penalty on differences between neighbors: qggmrf by default (optical: ggmrf).";
    302 EXPONENT "exponent", Session, Number(1.0, 2.0), "auto",
        "How ggmrf and qggmrf grow with a large difference: 1 keeps edges, 2 is Gaussian.";
    303 SCALE "scale", Session, Number(1e-15, 1e15), "auto",
        "The difference at which qggmrf and lange turn from smoothing noise to keeping edges.";
    304 BETA "beta", Session, Number(0.0, 1e30), "auto",
        "The strength of the prior. By default the one that best predicts views left out of a trial. May change between steps.";
    305 SHARPNESS "sharpness", Session, Number(-10.0, 10.0), "0",
        "Adjusts the automatic beta: each step up halves it, for a sharper and noisier image. May \
         change between steps, and then scales any beta.";
    306 NEIGHBORS "neighbors", Session, OneOf(&[4, 8]), "8",
        "The neighbors of a pixel within its slice.";
    307 SLICE_WEIGHT "slice-weight", Session, Number(0.0, 1e6), "1",
        "The weight of a pair of neighbors in adjacent slices; 0 makes slices independent.";
    308 POSITIVITY "positivity", Session, Flag, "on",
        "Keeps the image at or above 0.";
    309 PROXIMAL_WEIGHT "proximal-weight", Session, Number(0.0, 1e30), "0",
        "Adds this weight times half the squared distance to the caller's proximal image. If above \
         0 at prepare, it may change between steps.";
}
