# root.tar is meshbed, a few tools and the libraries that they need. `compose/up` makes it.
FROM scratch
ADD root.tar /
ENTRYPOINT ["/usr/bin/meshbed"]
