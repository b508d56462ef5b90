package countmin

import (
	"iter"
	"slices"
)

const (
	pageSize   = 64                    // counters in a page
	branchSize = 64                    // pages in a branch
	branchSpan = branchSize * pageSize // counters in a branch
	nodeBytes  = 512                   // of a page, and of a branch
)

type (
	page   [pageSize]uint64
	branch [branchSize]*page
)

// counters is an array in a tree of pages, where nil stands for zeros. Arrays share the pages in which they
// agree. So a few counts take little memory in a wide sketch, and adding them to another copies only their pages.
type counters struct {
	branches []*branch
	nodes    int // the branches and pages that are not nil
}

func newCounters(length int) counters {
	return counters{branches: make([]*branch, (length+branchSpan-1)/branchSpan)}
}

// page returns the page that has a place, or nil.
func (c *counters) page(place int) *page {
	b := c.branches[place/branchSpan]
	if b == nil {
		return nil
	}
	return b[place%branchSpan/pageSize]
}

func (c *counters) at(place int) uint64 {
	p := c.page(place)
	if p == nil {
		return 0
	}
	return p[place%pageSize]
}

// add changes a counter in place, so c must share no page with another array.
func (c *counters) add(place int, count uint64) {
	p := c.page(place)
	if p == nil {
		p = c.makePage(place)
	}
	p[place%pageSize] = plus(p[place%pageSize], count)
}

func (c *counters) makePage(place int) *page {
	b := c.branches[place/branchSpan]
	if b == nil {
		b = new(branch)
		c.branches[place/branchSpan] = b
		c.nodes++
	}
	p := new(page)
	b[place%branchSpan/pageSize] = p
	c.nodes++
	return p
}

// pages yields the pages that are not nil, in order, each with the place of its first counter.
func (c *counters) pages() iter.Seq2[int, *page] {
	return func(yield func(int, *page) bool) {
		for i, b := range c.branches {
			if b == nil {
				continue
			}
			for j, p := range b {
				if p != nil && !yield(i*branchSpan+j*pageSize, p) {
					return
				}
			}
		}
	}
}

// nonZero yields the counters that are not 0, in order, each with its place.
func (c *counters) nonZero() iter.Seq2[int, uint64] {
	return func(yield func(int, uint64) bool) {
		for first, p := range c.pages() {
			for i, count := range p {
				if count != 0 && !yield(first+i, count) {
					return
				}
			}
		}
	}
}

// times returns the counters multiplied by a factor, in pages of their own.
func (c *counters) times(factor uint64) counters {
	product := counters{branches: make([]*branch, len(c.branches))}
	for first, p := range c.pages() {
		into := product.makePage(first)
		for i, count := range p {
			into[i] = times(count, factor)
		}
	}
	return product
}

// plus returns the sums of two arrays of one length. It shares each page that only one of them has.
func (c *counters) plus(o counters) counters {
	sum := counters{branches: slices.Clone(c.branches), nodes: c.nodes + o.nodes}
	for i, theirs := range o.branches {
		if theirs == nil {
			continue
		}
		if sum.branches[i] == nil {
			sum.branches[i] = theirs
			continue
		}
		joined, common := sum.branches[i].plus(theirs)
		sum.branches[i] = joined
		sum.nodes -= 1 + common
	}
	return sum
}

// plus also returns the number of pages that both branches have.
func (b *branch) plus(o *branch) (sum *branch, common int) {
	sum = new(*b)
	for i, theirs := range o {
		if theirs == nil {
			continue
		}
		if sum[i] == nil {
			sum[i] = theirs
			continue
		}
		sum[i] = sum[i].plus(theirs)
		common++
	}
	return sum, common
}

func (p *page) plus(o *page) *page {
	sum := new(page)
	for i := range sum {
		sum[i] = plus(p[i], o[i])
	}
	return sum
}

func (c *counters) memorySize() int { return 8*len(c.branches) + nodeBytes*c.nodes }
