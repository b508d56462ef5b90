package monitor

import "github.com/hllmesh/hllmesh/node/api"

var errMajorityFull = api.Errorf(api.Unavailable,
	"so many of the site's disks are nearly full that no majority has room: drop sets, or give more room to the nodes that status names")

// CheckRoom returns an error if the latest greetings show that no majority of the voters would store
// sketches. A write would then reach only this node, and its outcome be unknown. It takes no lock.
func (m *Monitor) CheckRoom() error {
	if m.isMajorityFull.Load() {
		return errMajorityFull
	}
	return nil
}

// noteRoom works out what CheckRoom says. This node counts as having room, since it refuses writes by itself if it has none.
func (m *Monitor) noteRoom() {
	members, _ := m.catalog.Membership()
	m.mu.Lock()
	defer m.mu.Unlock()
	full := 0
	for _, node := range members.Voters {
		if state := m.nodes[node]; state != nil && state.greeting != nil && state.greeting.DiskFull {
			full++
		}
	}
	withRoom := len(members.Voters) - full
	m.isMajorityFull.Store(full > 0 && withRoom <= len(members.Voters)/2)
}
