-- What has shipped, by whether it came back and whether its line is still open.
SELECT l_returnflag, l_linestatus, count(*) AS lines, sum(l_quantity) AS units,
  sum(l_extendedprice * (1 - l_discount)) AS revenue
FROM lineitem
WHERE l_shipdate <= DATE '1998-09-02'
GROUP BY l_returnflag, l_linestatus
