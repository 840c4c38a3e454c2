//! Numbers the connected segments of equal value.

use tomostep_cost::Prior;

use crate::Crop;

/// Labels count from 0, in the order of each segment's first voxel.
pub(super) fn label(image: &[f32], crop: Crop, prior: &Prior, labels: &mut [u32]) {
    let [slices, rows, columns] = crop.shape;
    let values = |line: usize| &image[(crop.start_of)(line)..][..columns];
    // Until the end, a label is an earlier voxel of the same segment, or the voxel itself.
    for line in 0..slices * rows {
        let start = line * columns;
        labels[start..start + columns]
            .iter_mut()
            .zip(start as u32..)
            .for_each(|(label, voxel)| *label = voxel);
        for ([deeper, down, right], weight) in prior.links().into_iter().step_by(2) {
            if weight == 0.0 || line / rows < deeper as usize || line % rows < down as usize {
                continue;
            }
            let earlier = line - deeper as usize * rows - down as usize;
            let (from, to) = (usize::from(right < 0), usize::from(right > 0));
            let pairs = values(earlier)[from..].iter().zip(&values(line)[to..]);
            for (index, _) in pairs.enumerate().filter(|(_, (a, b))| a == b) {
                let (a, b) = (earlier * columns + from + index, start + to + index);
                if labels[a] != labels[b] {
                    let roots = [first_of(labels, a), first_of(labels, b)];
                    let least = roots[0].min(roots[1]) as u32;
                    (labels[roots[0]], labels[roots[1]], labels[b]) = (least, least, least);
                }
            }
        }
    }
    let mut count = 0;
    for voxel in 0..labels.len() {
        let earlier = labels[voxel] as usize;
        labels[voxel] = if earlier == voxel { count } else { labels[earlier] };
        count += u32::from(earlier == voxel);
    }
}

fn first_of(labels: &mut [u32], mut voxel: usize) -> usize {
    while labels[voxel] as usize != voxel {
        labels[voxel] = labels[labels[voxel] as usize];
        voxel = labels[voxel] as usize;
    }
    voxel
}
