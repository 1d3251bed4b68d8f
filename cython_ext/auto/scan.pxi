# E-Divisive on several tracks at once, between the changes that are already known.

cdef struct Accepted:
    Py_ssize_t point
    Track* track
    double p_value


cdef struct Scan:
    Tester* tester
    Track* tracks
    Py_ssize_t track_count
    Stretch* stretches  # that may still be split, by track and then by age
    Py_ssize_t count
    Stretch** room      # for the tests
    Accepted* splits    # in the order in which they were found
    Py_ssize_t split_count


cdef void scan(
    Candidates* found, Track* tracks, Py_ssize_t track_count, Tester tester
) noexcept nogil:
    """Split at the strongest difference in any track, for as long as the test allows."""
    mark, self = memory_mark(), new_scan(&tester, tracks, track_count, points_in(found[0]))
    while self.count:
        best = strongest(&self)
        stretch, track = &self.stretches[best], &tracks[self.stretches[best].track]
        room, chances = room_in(&self, stretch.track), open_tracks(&self)
        if track.table.d == 1 and is_hopeless(&tester, stretch, room, chances):
            break
        if stretch.statistic == -INFINITY:  # the grid has no room for a split
            break
        place_split(stretch)
        if not shows(track, stretch.cuts, tester.settings):
            drop_stretch(&self, best)
            continue
        p_value = tested_in_blocks(&self, best)
        if isnan(p_value):
            drop_track(&self, stretch.track)
        else:
            accept(&self, Accepted(track.points.at[stretch.cuts.cut], track, p_value))
    settle_splits(&self, found)
    release(mark)


cdef Scan new_scan(
    Tester* tester, Track* tracks, Py_ssize_t track_count, Indices known
) noexcept nogil:
    cdef Py_ssize_t capacity = 0
    tester.is_brief = True
    for k in range(track_count):
        track = &tracks[k]
        track.edges = merged(track.edges, located(known, track.points))
        longest = <Py_ssize_t>highest(lengths_of(track.edges))
        tester.is_brief &= are_brief(tester, track.table.d, longest)
        capacity += track.table.n // track.min_size
    stretches = <Stretch*>temporary(capacity * sizeof(Stretch))
    splits = <Accepted*>temporary(capacity * sizeof(Accepted))
    room = <Stretch**>temporary(capacity * sizeof(Stretch*))
    self = Scan(tester, tracks, track_count, stretches, 0, room, splits, 0)
    if not tester.is_brief:
        return_spare_memory()  # Python takes its memory elsewhere
    for k in range(track_count):
        track = &tracks[k]
        if tester.is_brief:
            track.table = new_matrix(track.table.d, track.table.n)
        else:
            answered(table_in_python(tester, k, &track.table))
        track.edges = with_room(track.edges, min(capacity, track.table.n))
        for i in range(track.edges.n - 1):
            add_stretch(&self, k, track.edges.at[i], track.edges.at[i + 1])
    return self


cdef void add_stretch(
    Scan* self, Py_ssize_t number, Py_ssize_t start, Py_ssize_t end
) noexcept nogil:
    """Score some rows of a track, and search them if they have room for a split."""
    track, mark, varies = &self.tracks[number], memory_mark(), False
    cdef bint has_room = end - start >= 2 * track.min_size
    scores = scores_of(track, start, end) if has_room else new_matrix(track.table.d, end - start)
    for j in range(scores.d):
        copy_into(sliced(column_of(track.table, j), start, end), column_of(scores, j))
        varies = varies or not is_all_zero(column_of(scores, j))
    release(mark)
    if varies:
        k = self.count
        while k and self.stretches[k - 1].track > number:
            self.stretches[k] = self.stretches[k - 1]
            k -= 1
        table, min_size = track.table, track.min_size
        self.stretches[k] = observed_stretch(self.tester, number, table, start, end, min_size)
        self.count += 1


cdef void drop_stretch(Scan* self, Py_ssize_t k) noexcept nogil:
    if not self.tester.is_brief:
        answered(forget_in_python(self.tester, &self.stretches[k]))
    self.count -= 1
    memmove(self.stretches + k, self.stretches + k + 1, (self.count - k) * sizeof(Stretch))


cdef void drop_track(Scan* self, Py_ssize_t number) noexcept nogil:
    for k in range(self.count - 1, -1, -1):
        if self.stretches[k].track == number:
            drop_stretch(self, k)


cdef Py_ssize_t strongest(Scan* self) noexcept nogil:
    cdef Py_ssize_t best = 0
    for k in range(self.count):
        if self.stretches[k].statistic > self.stretches[best].statistic:
            best = k
    return best


cdef double room_in(Scan* self, Py_ssize_t number) noexcept nogil:
    """Count how often its min_size fits into a track's stretches, beyond twice in each."""
    cdef double room = 0
    for k in range(self.count):
        cuts = self.stretches[k].cuts
        if self.stretches[k].track == number:
            room += <double>(cuts.end - cuts.start) / self.tracks[number].min_size - 2
    return room


cdef Py_ssize_t open_tracks(Scan* self) noexcept nogil:
    """Count the tracks that have a stretch left."""
    cdef Py_ssize_t count = 0
    for k in range(self.count):
        count += k == 0 or self.stretches[k].track != self.stretches[k - 1].track
    return count


cdef double tested_in_blocks(Scan* self, Py_ssize_t best) noexcept nogil:
    """Choose the blocks of a stretch's track, and return the p-value of its split, or NaN."""
    tested, tester = self.stretches[best], self.tester
    track, mark = &self.tracks[tested.track], memory_mark()
    # A few long blocks could never show a change, so one that is plain is spared them.
    block = 1 if is_plain(track, tested.cuts) else block_of(track, tested.cuts, tester)
    release(mark)
    for k in range(self.count):
        stretch = &self.stretches[k]
        stretch.other_block = stretch.block
        if stretch.track == tested.track:  # dependence that has been seen is not forgotten
            stretch.block = max(stretch.block, block)
    p_value = p_value_of(tester, self.stretches, self.count, best, self.room)
    # Blocks can also make the replicates smaller. So a close call must pass without the new ones.
    if p_value > least_p_value(tester) and block > tested.block:
        swap_blocks(self)
        if isnan(p_value_of(tester, self.stretches, self.count, best, self.room)):
            p_value = NAN
        swap_blocks(self)
    return p_value


cdef void swap_blocks(Scan* self) noexcept nogil:
    for k in range(self.count):
        stretch = &self.stretches[k]
        stretch.block, stretch.other_block = stretch.other_block, stretch.block


cdef void accept(Scan* self, Accepted split) noexcept nogil:
    """Take in a change, in every track."""
    self.splits[self.split_count] = split
    self.split_count += 1
    for number in range(self.track_count):
        track = &self.tracks[number]
        row = rows_before(track.points, split.point)
        insert(&track.edges, row)
        for k in range(self.count):
            cuts = self.stretches[k].cuts
            if self.stretches[k].track == number and cuts.start < row < cuts.end:
                drop_stretch(self, k)
                add_stretch(self, number, cuts.start, row)
                add_stretch(self, number, row, cuts.end)
                break


cdef void settle_splits(Scan* self, Candidates* found) noexcept nogil:
    """Judge and place each split again, now that its neighbours are known, and add those left."""
    points, settings = room_for(self.split_count), self.tester.settings
    for k in range(self.split_count):
        insert(&points, self.splits[k].point)
    for k in range(self.split_count - 1, -1, -1):  # the last found is the weakest
        split = self.splits[k]
        # A split that was a compromise between two changes is left over once both are found.
        if not shows(split.track, sides_in(split, points, found[0]), settings):
            remove(&points, split.point)
    while points.n:
        for k in range(self.split_count):
            if self.splits[k].point == points.at[0]:
                split = self.splits[k]
        track, cuts, mark = split.track, sides_in(split, points, found[0]), memory_mark()
        place = Place(cuts.cut, cuts.cut, cuts.cut)
        if cuts.end - cuts.start >= 2 * track.min_size:
            place = place_of(track, cuts, settings)
        release(mark)
        column = TOGETHER if track.column == NULL else track.column.index
        add_candidate(found, candidate_at(place, track.points, split.p_value, RESIDUALS, column))
        remove(&points, split.point)


cdef Cuts sides_in(Accepted split, Indices splits, Candidates known) noexcept nogil:
    """Return the rows of its track at which a split and its two neighbours lie."""
    track, mark = split.track, memory_mark()
    own = both_ends(0, track.points.n) if track.column == NULL else track.column.edges
    edges = merged(own, located(merged(splits, points_in(known)), track.points))
    cuts = cuts_at(edges, rows_before(edges, rows_before(track.points, split.point)))
    release(mark)
    return cuts
