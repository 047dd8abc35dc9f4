//! How long to go on with what was built for an earlier matrix: until its extra steps have cost as much as renewing it.
//!
//! If those grow evenly from matrix to matrix, no other period takes less work.

/// The matrices that do without old parts, after those have cost too much on the very first one. It doubles each time.
const FIRST_PAUSE: usize = 2;

/// The steps that old parts have cost since they were new.
#[derive(Clone, Debug, Default)]
pub struct Debt {
    steps: f64,
    /// The steps that cost as much as renewing the parts, once a later matrix has used them.
    price: Option<f64>,
    /// The matrices that have.
    matrices: usize,
    /// How many more are to do without, and how many were at first.
    pause: usize,
    last_pause: usize,
}

impl Debt {
    /// Whether the next matrix gets the old parts, where new ones would cost so many steps.
    pub fn admits(&mut self, price: f64) -> bool {
        if self.pause > 0 {
            self.pause -= 1;
            return false;
        }
        self.price = Some(price);
        self.matrices += usize::from(!self.is_due());
        !self.is_due()
    }

    /// Counts a solve that took so many steps more than with new parts, or fewer.
    pub fn add(&mut self, steps: f64) {
        self.steps = (self.steps + steps).max(0.0);
    }

    pub fn is_due(&self) -> bool {
        self.price.is_some_and(|price| self.steps >= price)
    }

    /// Notes that the parts are new.
    pub fn settle(&mut self) {
        if self.is_due() {
            self.last_pause = if self.matrices > 1 { 0 } else { FIRST_PAUSE.max(2 * self.last_pause) };
            self.pause = self.last_pause;
        }
        (self.steps, self.price, self.matrices) = (0.0, None, 0);
    }
}
