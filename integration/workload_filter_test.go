package integration

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/hllmesh/hllmesh/node/api"
)

// fillFilter adds the workload's words to a Bloom filter, and looks for them. The filter
// stays so empty that a false yes is out of the question, and its model is that of a set.
func (t *turn) fillFilter() {
	filter := t.modelSet(t.nameSet("set"))
	if !t.create(filter.name, api.Shape{BloomCapacity: 1000, BloomRate: 1e-6}) {
		t.rest(workerPace)
		return
	}
	t.keep(filter.lookingInFilter(t.words))
	for i := 0; i < len(t.words) && t.rest(3*workerPace); i++ {
		item := t.words[i]
		t.addToFilterTogether(filter, item, t.anyDoor())
		// A fault may leave any of these unanswered.
		switch t.IntN(3) {
		case 0:
			_ = t.try(t.anyDoor(), filter.lookingInFilter([]string{item}))
		case 1:
			_ = t.try(t.anyDoor(), filter.lookingInFilter(t.words))
		default:
			_ = t.try(t.anyDoor(), func(ctx context.Context, d workloadDoor) error {
				_, err := filter.addToFilter(ctx, d, item)
				return err
			})
		}
	}
}

// addToFilterTogether has three clients of one door add a new item at once. Redis must tell just one that it is new.
func (t *turn) addToFilterTogether(filter *workloadSet, item string, door workloadDoor) {
	var toldNew, failed atomic.Int64
	client := func(t *turn) {
		err := t.try(door, func(ctx context.Context, d workloadDoor) error {
			isNew, err := filter.addToFilter(ctx, d, item)
			if isNew {
				toldNew.Add(1)
			}
			return err
		})
		if err != nil {
			failed.Add(1)
		}
	}
	t.together(client, client, client)

	// A client that got no answer may have been the first.
	if toldNew.Load() > 1 || door.isRedis && toldNew.Load()+failed.Load() == 0 {
		t.broken("%s tells %d of 3 clients that %s is new to %s", door, toldNew.Load(), item, filter.name)
	}
}

// addToFilter adds an item. Only Redis tells whether that is new, which one that was acknowledged before is not.
func (s *workloadSet) addToFilter(ctx context.Context, d workloadDoor, item string) (isNew bool, err error) {
	sure, _ := s.bounds()
	err = s.write([]string{item}, nil, func() error {
		if !d.isRedis {
			return d.add(ctx, s.name, item)
		}
		isNew, err = d.do(ctx, "BF.ADD", s.name, item).Bool()
		return err
	})
	if err != nil {
		return false, err
	}
	if isNew && slices.Contains(sure, item) {
		s.broken("%s says that %s is new to %s, although it was acknowledged before", d, item, s.name)
	}
	s.checked(d.kind("add to a filter", "BF.ADD"))
	return isNew, nil
}

// lookingInFilter returns a request that checks some items of the set's Bloom filter.
func (s *workloadSet) lookingInFilter(items []string) workerRequest {
	command := "BF.MEXISTS"
	if len(items) == 1 {
		command = "BF.EXISTS"
	}
	return func(ctx context.Context, d workloadDoor) error {
		return s.compare(d, d.kind("contains of a filter", command), items, func() ([]string, error) {
			if !d.isRedis {
				return d.contains(ctx, s.name, items)
			}
			return d.filterHolds(ctx, command, s.name, items)
		})
	}
}

// filterHolds returns the items for which BF.EXISTS or BF.MEXISTS gives 1.
func (d workloadDoor) filterHolds(ctx context.Context, command, set string, items []string) ([]string, error) {
	args := []any{command, set}
	for _, item := range items {
		args = append(args, item)
	}
	reply, err := d.do(ctx, args...).Result()
	if err != nil {
		return nil, err
	}
	answers, isArray := reply.([]any)
	if !isArray {
		answers = []any{reply}
	}
	var held []string
	for i, answer := range answers {
		if answer == int64(1) {
			held = append(held, items[i])
		}
	}
	return held, nil
}
