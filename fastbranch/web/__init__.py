"""The local page of `fastbranch serve`: a thin layer over `api` and `report`.

`server` starts it, `guard` turns strangers away, and `views` has a function for each address.
`forms` and `plate` turn what was typed into arguments. A `project` holds one upload and its `jobs`,
each of which runs a function of `reading`, `results` or `questions` in a `worker` process.
"""
