package draw

import (
	"cmp"
	"slices"
)

// Distances in a picture, in pixels.
const (
	boxHeight  = 22.0
	boxGap     = 6.0
	laneHeight = 4.0 // what an edge takes as it passes through a column
	columnGap  = 80.0
)

// sweeps is how often the columns are reordered to untangle the edges.
const sweeps = 24

// A spot is a box in a column, or the place where an edge passes through one.
type spot struct {
	box                 int // -1 for a passage
	x, y, width, height float64
	left, right         []*spot
}

// A cluster is the layout of boxes that are connected, in columns of growing size.
type cluster struct {
	columns       [][]*spot
	routes        []route
	width, height float64
}

// A route is the spots of one arrow, from left to right.
type route struct {
	arrow
	spots []*spot
}

// layOut returns the clusters, the largest first, and the boxes that have no edge.
func layOut(boxes []box, arrows []arrow, width func(box) float64) (clusters []*cluster, alone []int) {
	leader := make([]int, len(boxes))
	for i := range leader {
		leader[i] = i
	}
	find := func(i int) int {
		for ; leader[i] != i; i = leader[i] {
			leader[i] = leader[leader[i]]
		}
		return i
	}
	for _, a := range arrows {
		leader[find(a.from)] = find(a.to)
	}
	groups := make([][]arrow, len(boxes))
	for _, a := range arrows {
		groups[find(a.from)] = append(groups[find(a.from)], a)
	}
	for i := range boxes {
		if len(groups[find(i)]) == 0 {
			alone = append(alone, i)
		} else if find(i) == i {
			c := inColumns(boxes, groups[i])
			c.untangle()
			c.measure(boxes, width)
			clusters = append(clusters, c)
		}
	}
	slices.SortStableFunc(clusters, func(a, b *cluster) int { return cmp.Compare(len(b.routes), len(a.routes)) })
	return clusters, alone
}

// inColumns puts each box as far right as the larger boxes that it is joined to
// allow. Going by size, and not by direction, leaves no cycle.
func inColumns(boxes []box, arrows []arrow) *cluster {
	bySize := func(i, j int) int { return cmp.Or(cmp.Compare(boxes[i].size, boxes[j].size), cmp.Compare(j, i)) }
	ends := func(a arrow) (small, large int) {
		if bySize(a.from, a.to) < 0 {
			return a.from, a.to
		}
		return a.to, a.from
	}
	slices.SortStableFunc(arrows, func(a, b arrow) int {
		x, _ := ends(a)
		y, _ := ends(b)
		return bySize(y, x)
	})
	depth, deepest := make(map[int]int), 0
	for _, a := range arrows {
		small, large := ends(a)
		depth[small] = max(depth[small], depth[large]+1)
		deepest = max(deepest, depth[small])
	}
	c, spots := &cluster{columns: make([][]*spot, deepest+1)}, make(map[int]*spot)
	place := func(box, depth int, height float64) *spot {
		s := &spot{box: box, height: height}
		c.columns[deepest-depth] = append(c.columns[deepest-depth], s)
		return s
	}
	spotOf := func(box int) *spot {
		if spots[box] == nil {
			spots[box] = place(box, depth[box], boxHeight+boxGap)
		}
		return spots[box]
	}
	for _, a := range arrows {
		small, large := ends(a)
		r := route{a, []*spot{spotOf(small)}}
		for d := depth[small] - 1; d > depth[large]; d-- {
			r.spots = append(r.spots, place(-1, d, laneHeight))
		}
		r.spots = append(r.spots, spotOf(large))
		for i, s := range r.spots[1:] {
			s.left, r.spots[i].right = append(s.left, r.spots[i]), append(r.spots[i].right, s)
		}
		c.routes = append(c.routes, r)
	}
	return c
}

// untangle moves each spot toward the middle of its neighbours, back and forth.
func (c *cluster) untangle() {
	for _, column := range c.columns {
		stack(column)
	}
	for sweep := range sweeps + 1 {
		for i := range c.columns {
			leftward := sweep%2 == 0
			if leftward {
				i = len(c.columns) - 1 - i
			}
			for _, s := range c.columns[i] {
				neighbours := s.left
				if leftward && len(s.right) > 0 || len(s.left) == 0 {
					neighbours = s.right
				}
				s.y = 0
				for _, n := range neighbours {
					s.y += n.y / float64(len(neighbours))
				}
			}
			slices.SortStableFunc(c.columns[i], func(a, b *spot) int { return cmp.Compare(a.y, b.y) })
			stack(c.columns[i])
		}
	}
}

// stack moves the spots of a column as little as keeps them in order and apart.
func stack(column []*spot) {
	type run struct {
		count       int
		top, height float64
	}
	var runs []run
	for _, s := range column {
		r := run{1, s.y - s.height/2, s.height}
		for n := len(runs) - 1; n >= 0 && runs[n].top+runs[n].height > r.top; n-- {
			above := runs[n]
			top := (above.top*float64(above.count) + (r.top-above.height)*float64(r.count)) / float64(above.count+r.count)
			r, runs = run{above.count + r.count, top, above.height + r.height}, runs[:n]
		}
		runs = append(runs, r)
	}
	for _, r := range runs {
		for _, s := range column[:r.count] {
			s.y, r.top = r.top+s.height/2, r.top+s.height
		}
		column = column[r.count:]
	}
}

// measure gives the columns their widths, and moves the cluster's corner to the origin.
func (c *cluster) measure(boxes []box, width func(box) float64) {
	top := c.columns[0][0].y
	for _, column := range c.columns {
		top = min(top, column[0].y-column[0].height/2)
	}
	for _, column := range c.columns {
		widest := 0.0
		for _, s := range column {
			if s.box >= 0 {
				widest = max(widest, width(boxes[s.box]))
			}
		}
		for _, s := range column {
			s.x, s.y, s.width = c.width, s.y-top, widest
			c.height = max(c.height, s.y+s.height/2)
		}
		c.width += widest + columnGap
	}
	c.width -= columnGap
}
