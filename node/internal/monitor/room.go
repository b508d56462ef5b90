package monitor

import "github.com/hllmesh/hllmesh/node/api"

var errNoRoom = api.Errorf(api.Unavailable,
	"a voter's disk is nearly full, and no majority is up with room: drop sets, or see to the nodes that status names")

// CheckRoom returns an error if the latest greetings show that no majority of the voters would store
// sketches. A write would then reach only this node, and its outcome be unknown. It takes no lock.
func (m *Monitor) CheckRoom() error {
	if m.lacksRoom.Load() {
		return errNoRoom
	}
	return nil
}

// noteRoom works out what CheckRoom says. This node counts as having room, since it refuses writes by itself if it has none.
func (m *Monitor) noteRoom() {
	members, _ := m.catalog.Membership()
	m.mu.Lock()
	defer m.mu.Unlock()
	full, silent := 0, 0
	for _, node := range members.Voters {
		state := m.nodes[node]
		switch {
		case state == nil: // It is this node, or has not been greeted yet.
		case state.greeting == nil:
			silent++
		case state.greeting.DiskFull:
			full++
		}
	}
	withRoom := len(members.Voters) - full - silent
	m.lacksRoom.Store(full > 0 && withRoom <= len(members.Voters)/2)
}
