//! A scan from its stored parts: the views that were written, and what belongs to each.

use std::sync::Arc;

use tomostep_base::warnings::Warnings;
use tomostep_base::{FindingKind, Result, ensure, error, finding};
use tomostep_options::Options;
use tomostep_options::table::AXES;
use tomostep_scan::{Frames, Role, Scan};

use super::ancillary::BadPixels;
use super::angles::{Angles, REMEDY};
use super::axes::spell_shape;
use super::cause::cause_about;
use super::contents::Contents;
use super::keys::ImageKeys;
use super::layout::Part;
use super::stack::{Stack, StoredField};

pub(super) struct Assembly {
    pub role: Role,
    pub views: Stack,
    pub flats: Part<StoredField>,
    pub darks: Part<StoredField>,
    pub background: Part<StoredField>,
    pub weights: Part<Stack>,
    pub angles: Result<Angles>,
    kept: KeptViews,
}

/// The views that are used, among those that the file has room for.
struct KeptViews {
    views: Vec<usize>,
    of: usize,
}

impl Assembly {
    pub fn new(contents: &Contents, options: &Options, warnings: &Warnings) -> Result<Self> {
        let frames = contents.frames.as_ref().map_err(Clone::clone)?;
        if contents.has_writer {
            warnings.report(finding!(
                File,
                "{} is still being written, or its writer has died; what is there now is read",
                frames.origin()
            ));
        }
        let keys = keys_for(frames, contents)?;
        ensure!(!keys.views.is_empty(), Data, "{} has no views", frames.origin());
        let all = frames.select(&keys.views);
        let (mut written, has_blanks) = written_views(&all, contents.role, warnings)?;

        let angles = angles_of_views(contents, &keys, written.len(), options, warnings);
        if let Ok(angles) = &angles {
            // A writer may have flushed frames ahead of their angles.
            written.retain(|&view| view < angles.values.len());
        }
        ensure!(!written.is_empty(), Data, "no view of {} has been written", frames.origin());
        let kept = KeptViews { views: written, of: all.frames() };
        if kept.views.len() < kept.of {
            let (lost, origin) = (kept.of - kept.views.len(), frames.origin());
            warnings.report(finding!(
                Views,
                "{lost} of the {} views in {origin} were never written and are left out",
                kept.of
            ));
        }
        let angles = angles.map(|angles| angles.select(&kept.views));
        let views = all.select(&kept.views);
        let field = |part: &Part<StoredField>, role| {
            part.clone()?.map(|found| kept.field(found, role)).transpose()
        };
        Ok(Self {
            role: contents.role,
            views: if has_blanks { views } else { views.masking_blanks() },
            flats: field(&contents.flats, Role::Flats),
            darks: field(&contents.darks, Role::Darks),
            background: field(&contents.background, Role::Background),
            weights: contents
                .weights
                .clone()
                .and_then(|found| found.map(|stack| kept.weights(stack, &keys)).transpose()),
            angles: angles
                .and_then(|angles| angles.check().map(|()| angles))
                .map_err(|cause| cause_about(FindingKind::Angles, cause)),
            kept,
        })
    }

    /// What belongs to the views that are used, in a list for each view or for each frame.
    pub fn of_views<T: Copy>(&self, list: &[T], what: &str, origin: &str) -> Result<Vec<T>> {
        let (count, views) = (list.len(), self.kept.of);
        if count == views {
            return Ok(self.kept.views.iter().map(|&view| list[view]).collect());
        }
        let only_written = || (count == self.kept.views.len()).then(|| list.to_vec());
        let kept = self.views.of_each_frame(list).or_else(only_written);
        kept.ok_or_else(|| error!(Data, "{origin} has {count} {what} for {views} views"))
    }

    pub fn scan(&self, contents: &Contents, warnings: &Warnings) -> Result<Scan> {
        let shared = |stack: Stack| Arc::new(stack) as Arc<dyn Frames>;
        let field = |part: &Part<StoredField>| Ok(part.clone()?.map(StoredField::into_field));
        let views_as = |role| (self.role == role).then(|| shared(self.views.clone()));
        Ok(Scan {
            counts: views_as(Role::Counts),
            line_integrals: views_as(Role::LineIntegrals),
            flats: field(&self.flats)?,
            darks: field(&self.darks)?,
            background: field(&self.background)?,
            weights: self.weights.clone()?.map(shared),
            bad_pixels: contents.ancillary.bad_pixels.clone()?.map(BadPixels::shared),
            saturation: contents.ancillary.saturation,
            exposures: self.exposures(contents, warnings)?,
            direction_is_unknown: contents.ancillary.direction_is_unknown,
        })
    }
}

fn keys_for(frames: &Stack, contents: &Contents) -> Result<ImageKeys> {
    let count = frames.frames();
    let Some(mut keys) = contents.keys.clone()? else { return Ok(ImageKeys::all_views(count)) };
    ensure!(
        keys.frames == count || contents.has_writer,
        Data,
        "{} has {} image keys for the {count} frames of {}; 'keys-from' names others, or none",
        keys.origin,
        keys.frames,
        frames.origin()
    );
    keys.truncate(count);
    Ok(keys)
}

/// Also tells whether blank frames are to be taken as they are.
fn written_views(all: &Stack, role: Role, warnings: &Warnings) -> Result<(Vec<usize>, bool)> {
    // Line integrals of zero are air.
    if role == Role::LineIntegrals {
        return Ok((all.stored(), true));
    }
    let written = all.written()?;
    if !written.is_empty() {
        return Ok((written, false));
    }
    let stored = all.stored();
    ensure!(
        !stored.is_empty(),
        Data,
        "no view of {} ({}) has been written",
        all.origin(),
        spell_shape(&all.shape())
    );
    warnings.report(finding!(
        Counts,
        "{} holds nothing but zeros or its fill value; it may not have been written",
        all.origin()
    ));
    Ok((stored, true))
}

/// One angle for each view, or fewer if only the first `written` views have one.
fn angles_of_views(
    contents: &Contents,
    keys: &ImageKeys,
    written: usize,
    options: &Options,
    warnings: &Warnings,
) -> Result<Angles> {
    let views = keys.views.len();
    if let Some(ranged) = Angles::ranged(options, views) {
        return Ok(ranged);
    }
    let file = contents.files[0].display();
    let Some(listed) = contents.angles.clone()? else {
        let plan =
            contents.plan.as_ref().ok_or_else(|| error!(Data, "{file} has no angles; {REMEDY}"))?;
        ensure!(
            plan.views == views
                || plan.kept.as_ref().is_some_and(|kept| kept.len() == views)
                || contents.has_writer,
            Data,
            "{file} has no angles (no /exchange/theta), and {views} views where {} were planned; \
             {REMEDY}",
            plan.views
        );
        warnings.report(finding!(
            Angles,
            "{file} has no angles, so those planned in {} are used",
            plan.origin
        ));
        return Ok(plan.angles(views));
    };
    let count = listed.values.len();
    if contents.has_writer {
        let mut values = contents.view_angles(&listed, listed.written());
        values.truncate(views);
        return Ok(Angles { values, ..listed });
    }
    if count == keys.frames {
        return Ok(listed.select(&keys.views));
    }
    let is_prefix = count == written
        && contents
            .frames
            .as_ref()
            .is_ok_and(|all| all.select(&keys.views[..written]).stored().len() == written);
    if count == views || is_prefix {
        return Ok(listed);
    }
    let frames =
        if keys.frames == views { String::new() } else { format!(" among {} frames", keys.frames) };
    let mismatch = format!("{} has {count} angles for {views} views{frames}", listed.origin);
    let [rows, channels] = contents.frames.as_ref().map_or([0; 2], Stack::frame_shape);
    ensure!(count == rows || count == channels, Data, "{mismatch}; {REMEDY}");
    let cause =
        error!(Data, "{mismatch}; if the views lie along another axis, set 'axes'; or {REMEDY}");
    let are_sinograms = count == rows && count != channels && !options.is_set(AXES);
    let cause = cause.about(FindingKind::Axes);
    Err(if are_sinograms { cause.offer(AXES.name(), "row,view,channel") } else { cause })
}

impl KeptViews {
    fn field(&self, field: StoredField, role: Role) -> Result<StoredField> {
        let StoredField::Frames(stack, times) = field else { return Ok(field) };
        // Frames that may belong one to a view must stay in step with the views.
        let is_per_view = stack.frames() == self.of && self.of > 1;
        let mut frames = match role {
            _ if is_per_view => self.views.clone(),
            Role::Background => stack.written()?,
            _ => stack.not_blank()?,
        };
        let masks_blanks = is_per_view && role != Role::Background && !stack.written()?.is_empty();
        let stack = if masks_blanks { stack.masking_blanks() } else { stack };
        if frames.is_empty() {
            frames = stack.stored();
        }
        ensure!(!frames.is_empty(), Data, "no frame of {} has been written", stack.origin());
        let kept_before = |views: usize| self.views.partition_point(|&view| view < views);
        let times =
            times.map(|times| frames.iter().map(|&frame| kept_before(times[frame])).collect());
        Ok(StoredField::Frames(stack.select(&frames), times))
    }

    fn weights(&self, stack: Stack, keys: &ImageKeys) -> Result<Stack> {
        let stack = match stack.frames() {
            count if count == self.of => stack,
            count if count == keys.frames => stack.select(&keys.views),
            1 => stack.select(&vec![0; self.of]),
            count => {
                return Err(error!(
                    Data,
                    "{} has {count} frames of weights for {} views",
                    stack.origin(),
                    self.of
                ));
            }
        };
        Ok(stack.select(&self.views))
    }
}
