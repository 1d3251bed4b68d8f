# E-Divisive's binary segmentation, on several tracks at once, between the changes already known.
#
# Each round tests the highest split of any segment of any track. An accepted split divides every
# track. A track whose split fails the test is dropped, and the other tracks go on.

cdef struct AcceptedSplit:
    Py_ssize_t point
    Track* track
    double p_value


cdef struct Scan:
    Tester* tester
    Track* tracks
    Py_ssize_t track_count
    Segment* segments  # those that may still be split, ordered by track and then by age
    Py_ssize_t count
    Segment** buffer       # working space for `p_value_of`
    AcceptedSplit* splits  # in the order in which they were found
    Py_ssize_t split_count


cdef void scan(
    Candidates* found, Track* tracks, Py_ssize_t track_count, Tester tester
) noexcept nogil:
    """Add to `found` the splits that pass the test and are large enough to report."""
    mark, self = memory_mark(), new_scan(&tester, tracks, track_count, points_in(found[0]))
    while self.count:
        best = highest_segment(&self)
        segment, track = &self.segments[best], &tracks[self.segments[best].track]
        room, tracks_left = room_for_splits(&self, segment.track), count_open_tracks(&self)
        if track.table.d == 1 and is_too_weak(&tester, segment, room, tracks_left):
            break
        if segment.statistic == -INFINITY:  # the grid has no room for a split
            break
        place_split(segment)
        if not is_reportable(track, segment.cuts, tester.settings):
            drop_segment(&self, best)
            continue
        p_value = block_p_value(&self, best)
        if isnan(p_value):
            drop_track(&self, segment.track)
        else:
            accept(&self, AcceptedSplit(track.points.at[segment.cuts.cut], track, p_value))
    finalise_splits(&self, found)
    release(mark)


cdef Scan new_scan(
    Tester* tester, Track* tracks, Py_ssize_t track_count, Indices known
) noexcept nogil:
    """Divide each track at the `known` changes, and find the best split of each segment."""
    cdef Py_ssize_t capacity = 0
    tester.is_short = True
    for k in range(track_count):
        track = &tracks[k]
        track.edges = merged(track.edges, searchsorted(known, track.points))
        longest = <Py_ssize_t>highest(lengths_of(track.edges))
        tester.is_short &= is_short_test(tester, track.table.d, longest)
        capacity += track.table.n // track.min_size
    segments = <Segment*>temporary(capacity * sizeof(Segment))
    splits = <AcceptedSplit*>temporary(capacity * sizeof(AcceptedSplit))
    buffer = <Segment**>temporary(capacity * sizeof(Segment*))
    self = Scan(tester, tracks, track_count, segments, 0, buffer, splits, 0)
    if not tester.is_short:
        return_spare_memory()  # Python's searches cannot use the arena's memory
    for k in range(track_count):
        track = &tracks[k]
        if tester.is_short:
            track.table = new_matrix(track.table.d, track.table.n)
        else:
            abort_unless(table_in_python(tester, k, &track.table))
        track.edges = with_capacity(track.edges, min(capacity, track.table.n))
        for i in range(track.edges.n - 1):
            add_segment(&self, k, track.edges.at[i], track.edges.at[i + 1])
    return self


cdef void add_segment(
    Scan* self, Py_ssize_t number, Py_ssize_t start, Py_ssize_t end
) noexcept nogil:
    """Score some rows of a track and, if they vary and can be split, list their best split."""
    track, mark, varies = &self.tracks[number], memory_mark(), False
    cdef bint has_room = end - start >= 2 * track.min_size
    scores = scores_of(track, start, end) if has_room else new_matrix(track.table.d, end - start)
    for j in range(scores.d):
        copy_into(sliced(column_of(track.table, j), start, end), column_of(scores, j))
        varies = varies or not is_all_zero(column_of(scores, j))
    release(mark)
    if varies:
        k = self.count
        while k and self.segments[k - 1].track > number:
            self.segments[k] = self.segments[k - 1]
            k -= 1
        table, min_size = track.table, track.min_size
        self.segments[k] = observed_segment(self.tester, number, table, start, end, min_size)
        self.count += 1


cdef void drop_segment(Scan* self, Py_ssize_t k) noexcept nogil:
    if not self.tester.is_short:
        abort_unless(forget_in_python(self.tester, &self.segments[k]))
    self.count -= 1
    memmove(self.segments + k, self.segments + k + 1, (self.count - k) * sizeof(Segment))


cdef void drop_track(Scan* self, Py_ssize_t number) noexcept nogil:
    for k in range(self.count - 1, -1, -1):
        if self.segments[k].track == number:
            drop_segment(self, k)


cdef Py_ssize_t highest_segment(Scan* self) noexcept nogil:
    cdef Py_ssize_t best = 0
    for k in range(self.count):
        if self.segments[k].statistic > self.segments[best].statistic:
            best = k
    return best


cdef double room_for_splits(Scan* self, Py_ssize_t number) noexcept nogil:
    """Measure how many splits a track allows: the sum of length / min_size - 2 over segments."""
    cdef double room = 0
    for k in range(self.count):
        cuts = self.segments[k].cuts
        if self.segments[k].track == number:
            room += <double>(cuts.end - cuts.start) / self.tracks[number].min_size - 2
    return room


cdef Py_ssize_t count_open_tracks(Scan* self) noexcept nogil:
    """Count the tracks that have a segment left."""
    cdef Py_ssize_t count = 0
    for k in range(self.count):
        count += k == 0 or self.segments[k].track != self.segments[k - 1].track
    return count


cdef double block_p_value(Scan* self, Py_ssize_t best) noexcept nogil:
    """Choose the block length for a segment's track. Return its split's p-value, or NaN."""
    tested, tester = self.segments[best], self.tester
    track, mark = &self.tracks[tested.track], memory_mark()
    # A test with a few long blocks has no power, so a clear change of spread uses single rows.
    block = 1 if is_clear_spread(track, tested.cuts) else block_of(track, tested.cuts, tester)
    release(mark)
    for k in range(self.count):
        segment = &self.segments[k]
        segment.previous_block = segment.block
        if segment.track == tested.track:  # a block never gets shorter
            segment.block = max(segment.block, block)
    p_value = p_value_of(tester, self.segments, self.count, best, self.buffer)
    min_p_value = 1 / (1 + replicate_counts(tester)[1]) / tester.share  # no replicate reaches Q
    # Longer blocks can also lower the replicates' statistics. So a borderline split must pass with
    # the previous block lengths too.
    if p_value > min_p_value and block > tested.block:
        swap_blocks(self)
        if isnan(p_value_of(tester, self.segments, self.count, best, self.buffer)):
            p_value = NAN
        swap_blocks(self)
    return p_value


cdef void swap_blocks(Scan* self) noexcept nogil:
    for k in range(self.count):
        segment = &self.segments[k]
        segment.block, segment.previous_block = segment.previous_block, segment.block


cdef void accept(Scan* self, AcceptedSplit split) noexcept nogil:
    """Record a split, and divide the segment that contains it in every track."""
    self.splits[self.split_count] = split
    self.split_count += 1
    for number in range(self.track_count):
        track = &self.tracks[number]
        row = rows_before(track.points, split.point)
        insert(&track.edges, row)
        for k in range(self.count):
            cuts = self.segments[k].cuts
            if self.segments[k].track == number and cuts.start < row < cuts.end:
                drop_segment(self, k)
                add_segment(self, number, cuts.start, row)
                add_segment(self, number, row, cuts.end)
                break


cdef void finalise_splits(Scan* self, Candidates* found) noexcept nogil:
    """Add the splits that are still large enough between their final neighbours."""
    points, settings = empty_indices(self.split_count), self.tester.settings
    for k in range(self.split_count):
        insert(&points, self.splits[k].point)
    for k in range(self.split_count - 1, -1, -1):  # the last found is the weakest
        split = self.splits[k]
        # A split that fell between two true changes shows nothing once both have been found.
        if not is_reportable(split.track, cuts_around(split, points, found[0]), settings):
            remove(&points, split.point)
    while points.n:
        for k in range(self.split_count):
            if self.splits[k].point == points.at[0]:
                split = self.splits[k]
        track, cuts, mark = split.track, cuts_around(split, points, found[0]), memory_mark()
        place = Place(cuts.cut, cuts.cut, cuts.cut)
        if cuts.end - cuts.start >= 2 * track.min_size:
            place = place_of(track, cuts, settings)
        release(mark)
        column = MULTIVARIATE if track.column == NULL else track.column.index
        add_candidate(found, candidate_at(place, track.points, split.p_value, RESIDUALS, column))
        remove(&points, split.point)


cdef Cuts cuts_around(AcceptedSplit split, Indices splits, Candidates known) noexcept nogil:
    """Return the rows of a split and of its two neighbours, in the split's track."""
    track, mark = split.track, memory_mark()
    fitted = both_ends(0, track.points.n) if track.column == NULL else track.column.edges
    edges = merged(fitted, searchsorted(merged(splits, points_in(known)), track.points))
    cuts = cuts_at(edges, rows_before(edges, rows_before(track.points, split.point)))
    release(mark)
    return cuts
