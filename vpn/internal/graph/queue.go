package graph

type item struct {
	length
	vertex int
}

// A queue is a binary heap, shortest first. container/heap would allocate for
// every item, in the compiler's innermost loop.
type queue []item

func (q *queue) push(it item) {
	*q = append(*q, it)
	h := *q
	for i := len(h) - 1; i > 0 && h[i].less(h[(i-1)/2].length); i = (i - 1) / 2 {
		h[i], h[(i-1)/2] = h[(i-1)/2], h[i]
	}
}

func (q *queue) pop() item {
	h, last := *q, len(*q)-1
	first := h[0]
	h[0], *q = h[last], h[:last]
	for i, child := 0, 1; child < last; i, child = child, 2*child+1 {
		if child+1 < last && h[child+1].less(h[child].length) {
			child++
		}
		if !h[child].less(h[i].length) {
			break
		}
		h[i], h[child] = h[child], h[i]
	}
	return first
}
