//! A sequence of short lists in one allocation: a graph, a sparsity pattern, the members of sets.

use super::room;
use std::ops::{Index, Range};

/// Room for so many items is claimed ahead of a list of unknown length.
const LONG_LIST: usize = 256;

/// List `i` is `items[offsets[i]..offsets[i + 1]]`.
#[derive(Debug, PartialEq)]
pub struct Lists<T> {
    offsets: Vec<usize>,
    items: Vec<T>,
}

impl<T: Clone> Clone for Lists<T> {
    fn clone(&self) -> Self {
        self.with_items(room::copy_of(&self.items))
    }
}

impl<T> Default for Lists<T> {
    fn default() -> Self {
        Self::with_capacity(0, 0)
    }
}

impl<T> Lists<T> {
    /// No lists yet, with memory reserved for so many lists and items.
    pub fn with_capacity(lists: usize, items: usize) -> Self {
        let mut offsets = room::with_capacity(lists + 1);
        offsets.push(0);
        Self { offsets, items: room::with_capacity(items) }
    }

    /// `offsets` increase from zero to the number of items.
    pub fn from_parts(offsets: Vec<usize>, items: Vec<T>) -> Self {
        Self { offsets, items }
    }

    /// Lists of the same lengths, with other items.
    pub fn with_items<U>(&self, items: Vec<U>) -> Lists<U> {
        assert_eq!(items.len(), self.items.len());
        Lists { offsets: self.offsets.clone(), items }
    }

    /// Appends a whole list.
    pub fn push(&mut self, list: impl IntoIterator<Item = T>) {
        let list = list.into_iter();
        let (least, most) = list.size_hint();
        // A filter may leave little of a long list.
        room::reserve(&mut self.items, most.unwrap_or(usize::MAX).min(least + LONG_LIST));
        self.items.extend(list);
        self.close();
    }

    /// These lists, and then the others.
    pub fn joined(mut self, others: Self) -> Self {
        let first = self.items.len();
        self.offsets.extend(others.offsets[1..].iter().map(|offset| first + offset));
        room::reserve(&mut self.items, others.items.len());
        self.items.extend(others.items);
        self
    }

    /// Appends an item to the list under construction.
    #[inline]
    pub fn add(&mut self, item: T) {
        room::reserve(&mut self.items, 1);
        self.items.push(item);
    }

    /// Ends the list under construction.
    #[inline]
    pub fn close(&mut self) {
        self.offsets.push(self.items.len());
    }

    /// Drops the lists for which `is_dropped` holds. They must be empty.
    pub fn drop_empty(&mut self, is_dropped: impl Fn(usize) -> bool) {
        let mut lists = 0..;
        self.offsets.retain(|_| lists.next().is_some_and(|ended: usize| ended == 0 || !is_dropped(ended - 1)));
    }

    /// The number of lists.
    pub fn len(&self) -> usize {
        self.offsets.len() - 1
    }

    /// Whether there is no list.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Where list `i` lies among all the items.
    #[inline(always)]
    pub fn span(&self, i: usize) -> Range<usize> {
        self.offsets[i]..self.offsets[i + 1]
    }

    /// Where each list starts among the items, and then where the last one ends.
    pub fn offsets(&self) -> &[usize] {
        &self.offsets
    }

    /// The items of all lists, one list after another.
    pub fn items(&self) -> &[T] {
        &self.items
    }

    pub fn items_mut(&mut self) -> &mut [T] {
        &mut self.items
    }

    /// The lists, in order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[T]> + Clone {
        self.offsets.windows(2).map(|ends| &self.items[ends[0]..ends[1]])
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.offsets[..]) + size_of_val(&self.items[..])
    }
}

impl<T: Copy + Default> Lists<T> {
    /// Drops the items for which `keep(list, item)` does not hold. It is called for each in order.
    pub fn retain(&mut self, mut keep: impl FnMut(usize, T) -> bool) {
        let mut kept = 0;
        let mut start = 0;
        for (list, end) in self.offsets[1..].iter_mut().enumerate() {
            for k in start..*end {
                // Every item is copied, and the next overwrites one that is dropped. This spares a branch.
                self.items[kept] = self.items[k];
                kept += keep(list, self.items[k]) as usize;
            }
            start = *end;
            *end = kept;
        }
        self.items.truncate(kept);
        self.items.shrink_to_fit();
    }

    /// Sorts `(list, item)` pairs into `count` lists, each in the order given.
    pub fn grouped(count: usize, pairs: impl Iterator<Item = (usize, T)> + Clone) -> Self {
        // This is a counting sort with the counts shifted by two. After the running sum, `offsets[list + 1]` is where a
        // list starts, and it moves to the list's end as the list is filled.
        let mut offsets = vec![0; count + 2];
        // Callers pass nested iterators, which `for_each` runs as nested loops, and faster than `for` does.
        pairs.clone().for_each(|(list, _)| offsets[list + 2] += 1);
        for list in 2..count + 2 {
            offsets[list] += offsets[list - 1];
        }
        let mut items = room::filled(T::default(), offsets[count + 1]);
        pairs.for_each(|(list, item)| {
            items[offsets[list + 1]] = item;
            offsets[list + 1] += 1;
        });
        offsets.pop();
        Self { offsets, items }
    }
}

impl Lists<u32> {
    /// The subgraph induced by `vertices`, which are numbered in the order given.
    ///
    /// `numbers` is workspace, and holds `NONE` throughout, before and after. A neighbour beyond its end is left out.
    pub fn subgraph(&self, vertices: &[u32], numbers: &mut [u32]) -> Self {
        for (number, &v) in (0..).zip(vertices) {
            numbers[v as usize] = number;
        }
        let mut subgraph = Self::default();
        for &v in vertices {
            let neighbours = self[v as usize].iter().filter_map(|&u| numbers.get(u as usize).copied());
            subgraph.push(neighbours.filter(|&number| number != NONE));
        }
        for &v in vertices {
            numbers[v as usize] = NONE;
        }
        subgraph
    }
}

impl<T> Index<usize> for Lists<T> {
    type Output = [T];

    #[inline(always)]
    fn index(&self, i: usize) -> &[T] {
        &self.items[self.span(i)]
    }
}

impl<T, L: IntoIterator<Item = T>> FromIterator<L> for Lists<T> {
    fn from_iter<I: IntoIterator<Item = L>>(lists: I) -> Self {
        let mut all = Self::default();
        for list in lists {
            all.push(list);
        }
        all
    }
}

/// The distinct items, in increasing order.
pub fn sorted_set<T: Ord>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let items = items.into_iter();
    let mut set = room::with_capacity(items.size_hint().0);
    items.for_each(|item| {
        room::reserve(&mut set, 1);
        set.push(item);
    });
    set.sort_unstable();
    set.dedup();
    set
}

/// How many items two increasing lists have in common.
pub fn count_common<T: Ord>(a: &[T], b: &[T]) -> usize {
    if a.len() > b.len() {
        return count_common(b, a);
    }
    a.iter().filter(|item| b.binary_search(item).is_ok()).count()
}

/// A hash, to tell whether a pattern has changed.
pub fn digest(value: impl std::hash::Hash) -> u64 {
    std::hash::BuildHasher::hash_one(&rustc_hash::FxBuildHasher, value)
}

/// Marks a position that holds no index.
pub const NONE: u32 = u32::MAX;

/// Consecutive ranges from zero, with the given lengths.
pub fn spans(lengths: impl IntoIterator<Item = usize>) -> impl Iterator<Item = Range<usize>> {
    let mut end = 0;
    lengths.into_iter().map(move |length| {
        let start = end;
        end += length;
        start..end
    })
}
