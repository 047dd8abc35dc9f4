//! The patterns of coefficients on the unit square or cube.
//!
//! The papers' figures of their coefficient regions are not in the texts that we have, so the shapes here are our
//! own. They fit the descriptions and do not follow the interfaces of box subdomains.

use super::element::Coefficient;
use super::grid::Point;
use rustc_hash::FxHashSet;
use std::f64::consts::PI;

/// A coefficient as a function of the position and the contrast.
pub type Pattern = fn([f64; 3], f64) -> f64;

/// Five stripes across x: the Flag of Carvalho, Giraud and Meurant (2001).
pub fn flag([x, _, _]: [f64; 3], contrast: f64) -> f64 {
    let stripes = [1.0 / contrast, contrast, 1.0, contrast, 1.0 / contrast];
    stripes[(5.0 * x) as usize]
}

/// Where a point lies in a square that has a core, and four smaller squares around the core.
enum Zone {
    /// (0.35, 0.65)².
    Core,
    /// Both coordinates are in (0.1, 0.3) or (0.7, 0.9).
    Satellite,
    Background,
}

fn zone(s: f64, t: f64) -> Zone {
    let nearer = f64::min((s - 0.5).abs(), (t - 0.5).abs());
    let farther = f64::max((s - 0.5).abs(), (t - 0.5).abs());
    if farther < 0.15 {
        Zone::Core
    } else if nearer > 0.2 && farther < 0.4 {
        Zone::Satellite
    } else {
        Zone::Background
    }
}

/// The Region of Carvalho, Giraud and Meurant (2001), whose values are fixed.
pub fn region([x, y, _]: [f64; 3], _contrast: f64) -> f64 {
    match zone(x, y) {
        Zone::Core => 1e-2,
        Zone::Satellite => 1e1,
        Zone::Background => 1e-1,
    }
}

/// Three by two beams along z, as on a chessboard: Pattern 1 of Giraud, Haidar and Watson (2007).
pub fn vertical_beams([x, y, _]: [f64; 3], contrast: f64) -> f64 {
    let column = (3.0 * x) as usize;
    let row = (2.0 * y) as usize;
    if (column + row) % 2 == 1 { contrast } else { 1.0 }
}

/// Beams along x: a conducting core that touches no wall, and four insulators around it.
pub fn enclosed_beams([_, y, z]: [f64; 3], contrast: f64) -> f64 {
    match zone(y, z) {
        Zone::Core => contrast,
        Zone::Satellite => 1.0 / contrast,
        Zone::Background => 1.0,
    }
}

/// Beams along x, stacked as in a transistor: a substrate, a conducting layer from wall to wall, and a row of four
/// insulators on that. It stands for Pattern 2 of Giraud, Haidar and Watson (2007).
pub fn mosfet([_, y, z]: [f64; 3], contrast: f64) -> f64 {
    let stripe = (9.0 * y) as usize;
    if z > 0.9 && stripe % 2 == 1 {
        1.0 / contrast
    } else if z > 0.7 && z < 0.9 {
        contrast
    } else {
        1.0
    }
}

/// Seven layers across y, soft and stiff in turn.
pub fn laminate([_, y, _]: [f64; 3], contrast: f64) -> f64 {
    let layer = (7.0 * y) as usize;
    if layer % 2 == 1 { contrast } else { 1.0 }
}

/// A circular flow in x and y, and a sinusoidal one in z (Giraud, Haidar and Saad 2010).
pub fn swirl([x, y, z]: [f64; 3]) -> [f64; 3] {
    [(x - x * x) * (2.0 * y - 1.0), (y - y * y) * (2.0 * x - 1.0), (PI * z).sin()]
}

/// Conducting rods along random axes, a third of the side long and one cell thick, in a cube of n³ cells. They fill
/// about 1/36 of it.
pub fn channels(n: usize, contrast: f64, seed: u64) -> Coefficient<[f64; 3]> {
    let rods = (n - 1) * (n - 1) / 12;
    let length = (n - 1) / 3;
    let mut random = fastrand::Rng::with_seed(seed);
    let mut conducting = FxHashSet::default();
    for _ in 0..rods {
        let mut cell: Point = std::array::from_fn(|_| random.usize(1..n - 2));
        let axis = random.usize(0..3);
        for _ in 0..length {
            conducting.insert(cell);
            cell[axis] += 1;
        }
    }
    Box::new(move |cell| if conducting.contains(&cell) { [contrast; 3] } else { [1.0; 3] })
}
