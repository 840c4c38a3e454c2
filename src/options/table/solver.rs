//! Which solver runs, where it starts and when it stops.

use crate::Kind::{Choice, Integer, Number};
use crate::choices;

section! {
    400 SOLVER "solver", Session, Choice(choices::Solver::NAMES), "auto",
        "The algorithm. By default the fastest that reaches the optimum of the chosen cost.";
    401 INIT "init", Session, Choice(choices::Init::NAMES), "fbp",
        "The first image, unless the caller sets one.";
    402 ITERATIONS "iterations", Session, Integer(0, 1_000_000_000), "100",
        "The most iterations before a step reports that the run is finished. May change \
         between steps.";
    403 TOLERANCE "tolerance", Session, Number(0.0, 1.0), "auto",
        "The run has converged when an iteration changes the image by less than this share of its \
         norm; 0 runs every iteration. May change between steps.";
    404 CUTOFF "cutoff", Session, Number(0.01, 100.0), "auto",
        "Where the raised-cosine filter of FBP reaches 0, as a multiple of the Nyquist frequency.";
    405 ORDER "order", Session, Choice(choices::Order::NAMES), "random",
        "How ICD visits pixels: random tiles on the tuned kernel, or the 1993 paper's alternating \
         raster of single pixels.";
    406 SEED "seed", Session, Integer(0, 4_294_967_295), "0",
        "Seeds the random order.";
    407 GROUP_SPACING "group-spacing", Session, Integer(1, 16), "3",
        "For gca: each group holds one pixel of every m x m block.";
    408 MOMENTUM "momentum", Session, Number(0.0, 0.99), "auto",
        "For icd in random order: once passes keep going one way, up to this share of an iteration's \
         change is added again before the next. It takes the memory of one more image. By default \
         0.9 if the scan lacks some directions, else 0.";
}
