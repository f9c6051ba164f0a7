// Package imagetest boots what `make image` has written, and tries it as a provider would.
package imagetest
