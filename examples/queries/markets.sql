-- One year's revenue by the customer's nation.
SELECT n_name, sum(l_extendedprice * (1 - l_discount)) AS revenue
FROM lineitem
  JOIN orders ON l_orderkey = o_orderkey
  JOIN customer ON o_custkey = c_custkey
  JOIN nation ON c_nationkey = n_nationkey
WHERE year(o_orderdate) = 1994
GROUP BY n_name
