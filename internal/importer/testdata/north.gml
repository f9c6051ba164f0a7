# The same graph as north.graphml.
Creator "an editor"
graph [
  multigraph 1
  label "The North"
  edge [ source 0 target 1 bandwidth "155 Mbps" ]
  node [ id 0 label "Oslo" Latitude 59.91 Longitude 10.75 graphics [ x 1.0 y 2.0 ] ]
  node [ id 1 label "Troms&oslash; &amp; Senja" Latitude 69.65 Longitude 18.96 ]
  node [ id 2 label "Bodø" ] # no location
  node [ id 3 label "NO" ]
  edge [ source 1 target 0 bandwidth "40G" ]
  edge [ source 2 target 2 ]
  edge [ source 2 target 0 bandwidth 100 ]
]
