package hllset

import "errors"

// Union returns the fingerprint of all the tokens behind the given ones, under
// the coarsest of their parameters.
func Union(fingerprints ...*Fingerprint) (*Fingerprint, error) {
	if len(fingerprints) == 0 {
		return nil, errors.New("a union needs at least one fingerprint")
	}
	if len(fingerprints) == 1 {
		return fingerprints[0], nil
	}

	largest := fingerprints[0]
	params := largest.m.params
	for _, f := range fingerprints {
		if f.m.seed != largest.m.seed {
			return nil, &SeedError{largest.m.seed, f.m.seed}
		}
		params = params.coarsest(f.m.params)
		if len(f.m.planes) > len(largest.m.planes) {
			largest = f
		}
	}

	union := newDraft(largest.folded(params))
	for _, f := range fingerprints {
		if f == largest {
			continue
		}
		other := f.m.folded(params)
		if len(fingerprints) == 2 {
			union.prepare(other)
		}
		union.merge(other)
	}
	return union.finish(), nil
}

// CountUnion returns the count of the [Union], or 0 for no fingerprints. For two, it does not build the union.
func CountUnion(fingerprints ...*Fingerprint) (Estimate, error) {
	switch len(fingerprints) {
	case 0:
		return Estimate{}, nil
	case 2:
		a, b, err := reconcile(&fingerprints[0].m, &fingerprints[1].m)
		if err != nil {
			return Estimate{}, err
		}
		either := shared(a, b)
		for z, both := range either {
			either[z] = a.lit[z] + b.lit[z] - both
		}
		return newModel(a.params).estimate(&either), nil
	}
	union, err := Union(fingerprints...)
	if err != nil {
		return Estimate{}, err
	}
	return union.Count(), nil
}

// mergeCells merges two sorted lists into room, whose capacity holds both.
//
// Each step of a merge waits for the one before. So this works from both ends at once, and without branches.
func mergeCells(room, a, b []Cell) []Cell {
	out := room[:len(a)+len(b)]
	i, j := 0, 0               // the first cells of a and b that are still to merge
	k, l := len(a)-1, len(b)-1 // and the last
	front, back := 0, len(out)
	for i < k && j < l {
		c, d := a[i], b[j]
		out[front] = min(c, d)
		front++
		i += int(toBit(c <= d))
		j += int(toBit(d <= c))

		c, d = a[k], b[l]
		out[back-1] = max(c, d)
		back--
		k -= int(toBit(c >= d))
		l -= int(toBit(d >= c))
	}
	for ; i <= k && j <= l; front++ {
		c, d := a[i], b[j]
		out[front] = min(c, d)
		i += int(toBit(c <= d))
		j += int(toBit(d <= c))
	}
	front += copy(out[front:], a[i:k+1])
	front += copy(out[front:], b[j:l+1])
	front += copy(out[front:], out[back:]) // closes the gap that cells in both lists have left
	return out[:front]
}
